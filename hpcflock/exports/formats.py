"""Choosing the format by the name of the file."""

import os
from pathlib import Path

import hpcflock
from hpcflock.campaigns import is_campaign
from hpcflock.errors import InputError
from hpcflock.exports.gsd_file import write_gsd
from hpcflock.exports.h5md_file import write_h5md
from hpcflock.exports.netcdf_file import write_netcdf
from hpcflock.exports.summary_table import write_csv
from hpcflock.exports.trajectory import trajectory_of
from hpcflock.storage.atomic import replacing

_TRAJECTORIES = {".gsd": write_gsd, ".h5md": write_h5md}
_DATASETS = {".nc": write_netcdf, ".csv": write_csv}


def export(directory: str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write a run as .gsd, .h5md, .nc or .csv, or a campaign as .nc or .csv."""
    directory, path = Path(directory).expanduser(), Path(path).expanduser()
    suffix, writers = path.suffix.lower(), _TRAJECTORIES | _DATASETS
    if suffix not in writers:
        raise InputError(f"{path}: the name must end in one of {', '.join(writers)}")
    if not is_campaign(directory):
        data = trajectory_of(directory) if suffix in _TRAJECTORIES else hpcflock.open_run(directory)
    elif suffix in _DATASETS:
        data = hpcflock.open_campaign(directory)
    else:
        raise InputError(
            f"{directory} is a campaign, and a {suffix} file holds one run: "
            f"give one of its runs, which hpcflock.open_point finds, or ask for {' or '.join(_DATASETS)}"
        )
    with replacing(path) as temporary:
        writers[suffix](data, temporary)
