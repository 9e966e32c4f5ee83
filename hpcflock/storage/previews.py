"""The present state of a running run, which it writes only when it is asked to.

Whoever looks makes an empty file in the run's directory. The run removes that and writes a preview. So it
works from any host that shares the directory, compares no clocks, and costs nothing once nobody looks.
"""

import os
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcflock.species import species_of, species_starts
from hpcflock.storage.atomic import remove, temporary_beside
from hpcflock.storage.claim import writer_progress
from hpcflock.storage.datasets import state_dataset
from hpcflock.storage.manifest import names_in, read_manifest

if TYPE_CHECKING:
    import xarray

PREVIEW, REQUEST = "preview.npz", "preview-wanted"
# Of more, a preview has a sample.
MOST_PARTICLES = 40_000
# A run answers between two steps, and a step may be slow.
PATIENCE = 15.0
NO_ANSWER = "the run has not answered yet"
_POLL_SECONDS = 0.1


class Recent(NamedTuple):
    """Series on one dimension of time since the last checkpoint, and that dimension's steps."""

    arrays: dict[str, np.ndarray]
    # They have only those steps that are multiples of it.
    spacing: int


class Preview(NamedTuple):
    step: int
    # With their ids, in no particular order.
    particles: dict[str, np.ndarray]
    # By their dimension of time.
    series: dict[str, Recent]


def take_request(directory: Path) -> bool:
    try:
        # Opening makes an NFS client ask the server whether the directory has changed.
        os.close(os.open(directory, os.O_RDONLY))
        os.unlink(directory / REQUEST)
    except OSError:
        return False
    return True


def write_preview(directory: Path, preview: Preview) -> None:
    """No run fails or waits for the sake of a picture, so errors pass and nothing is synced."""
    groups = {
        "particles": preview.particles,
        "spacing": {clock: np.array(each.spacing) for clock, each in preview.series.items()},
        **{clock: each.arrays for clock, each in preview.series.items()},
    }
    arrays = {f"{group}/{name}": values for group, each in groups.items() for name, values in each.items()}
    temporary = temporary_beside(directory / PREVIEW)
    with suppress(OSError):
        np.savez(temporary, step=preview.step, **arrays)  # type: ignore[arg-type]
        temporary.replace(directory / PREVIEW)
    remove(temporary)


def remove_preview(directory: Path) -> None:
    remove(directory / PREVIEW)
    remove(directory / REQUEST)


def latest_preview(directory: Path, patience: float = PATIENCE) -> tuple[Preview | None, str]:
    """Ask the run for one, if it is running. With it comes why it is not new, or nothing."""
    if not _is_running(directory):
        return None, ""
    before, deadline = _version(directory), time.monotonic() + patience
    try:
        os.close(os.open(directory / REQUEST, os.O_RDONLY | os.O_CREAT, 0o666))
    except OSError as error:
        return _read(directory), f"the run cannot be asked for its present state ({error.strerror})"
    while _is_running(directory):
        if _version(directory) != before:
            return _read(directory), ""
        if time.monotonic() > deadline:
            return _read(directory), NO_ANSWER
        time.sleep(_POLL_SECONDS)
    remove(directory / REQUEST)
    return None, ""


def _is_running(directory: Path) -> bool:
    return writer_progress(directory, names_in(directory)) is not None


def _version(directory: Path) -> tuple[int, int] | None:
    try:
        found = (directory / PREVIEW).stat()
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns


def _read(directory: Path) -> Preview | None:
    try:
        with np.load(directory / PREVIEW) as file:

            def group(home: str) -> dict[str, np.ndarray]:
                return {key.partition("/")[2]: file[key] for key in file if key.startswith(f"{home}/")}

            series = {clock: Recent(group(clock), int(each)) for clock, each in group("spacing").items()}
            return Preview(int(file["step"]), group("particles"), series)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def previewed_state(directory: Path, preview: Preview) -> "xarray.Dataset":
    """As `load_state` gives it, but `particle` has only the ids of the sample."""
    manifest, order = read_manifest(directory), np.argsort(preview.particles["id"])
    arrays = {name: values[order] for name, values in preview.particles.items()}
    ids, system = arrays.pop("id"), dict(manifest.job["system"])
    if shares := system.pop("species", None):
        arrays["species"] = species_of(ids, species_starts(shares, system["particles"])).astype(np.int32)
    sample = manifest.job | {"system": system | {"particles": len(ids)}}
    return state_dataset(arrays, sample, preview.step, manifest.constant_speed).assign_coords(particle=ids)


def with_preview(run: "xarray.Dataset", preview: Preview) -> "xarray.Dataset":
    """The run with its series up to the preview, each at equal intervals."""
    import xarray

    for clock, (arrays, spacing) in preview.series.items():
        if names := [name for name in arrays if name in run.data_vars]:
            steps = run[clock].values
            stored = run[names].isel({clock: (steps % spacing == 0) & ~np.isin(steps, arrays[clock])})
            variables = {name: (run[name].dims, arrays[name]) for name in names}
            recent = xarray.Dataset(variables, {**stored.coords, clock: arrays[clock]})
            run = run.drop_dims(clock).assign(xarray.concat([stored, recent], clock))
    return run
