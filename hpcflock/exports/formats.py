"""The list of formats, and `export`, which chooses one by the name of the file.

Writers are imported on use, since the command line's help is made from this list.
"""

import os
from pkgutil import resolve_name
from typing import NamedTuple

import hpcflock
from hpcflock.arguments import checked_path
from hpcflock.errors import InputError


class Format(NamedTuple):
    # "file:function" in this package. The function takes a dataset and a path.
    writer: str
    summary: str
    # Then it gets one run that has frames. Otherwise it gets a run or a campaign, as it is stored.
    holds_particles: bool = False


FORMATS = {
    ".gsd": Format("gsd_file:write_gsd", "a run's snapshots, for OVITO and freud", holds_particles=True),
    ".h5md": Format("h5md_file:write_h5md", "a run's snapshots, for MDAnalysis", holds_particles=True),
    ".nc": Format("netcdf_file:write_netcdf", "everything recorded, as NetCDF"),
    ".csv": Format("summary_table:write_csv", "means with their errors, one row for each point"),
}


def export(directory: str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write a run or a campaign in a format that other programs read.

    Parameters
    ----------
    directory : path
        A run or a campaign, finished or not.
    path : path
        The file, whose suffix chooses among the formats of docs/exports.md. It appears whole or not at all.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.2}
    >>> _ = hpcflock.run({"steps": 100, "model": model, "system": {"particles": 50, "box": 5}}, "flock")
    >>> hpcflock.exports.export("flock", "flock.nc")
    >>> xr.load_dataset("flock.nc").polarization.size
    11
    """
    from hpcflock.campaigns import is_campaign
    from hpcflock.exports.trajectory import trajectory_of
    from hpcflock.storage.atomic import replacing

    directory, path = checked_path(directory), checked_path(path, "a file")
    if (chosen := FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(FORMATS)}")
    if not is_campaign(directory):
        data = trajectory_of(directory) if chosen.holds_particles else hpcflock.open_run(directory)
    elif chosen.holds_particles:
        others = " or ".join(suffix for suffix, each in FORMATS.items() if not each.holds_particles)
        raise InputError(
            f"{directory} is a campaign, and a {path.suffix} file holds one run: "
            f"give one of its runs, which hpcflock.open_point finds, or ask for {others}"
        )
    else:
        data = hpcflock.open_campaign(directory)
    with replacing(path) as temporary:
        resolve_name(f"{__package__}.{chosen.writer}")(data, temporary)
