"""Where a start comes from."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.grids.files import read_values
from hpcflock.grids.stored import GRID, grids_of
from hpcflock.initial.from_file.earlier_run import EarlierRun, checkpoint_grids
from hpcflock.initial.from_file.frame import Frame
from hpcflock.readers.source import Request, Source


class Held:
    """A copy of a state that the caller gave, whose later changes do not reach the job."""

    def __init__(self, state: object) -> None:
        import xarray

        from hpcflock.readers.in_memory import named_arrays

        self.grids: dict[str, np.ndarray] = {}
        if isinstance(state, xarray.Dataset):
            found = grids_of(state)
            # Those that are recorded with the fields are of other steps.
            current = {name: each for name, each in found.items() if "field_frame" not in each.coords}
            self.grids = {GRID + name: read_values(each).copy() for name, each in current.items()}
            state = state.drop_dims([f"{name}_{axis}" for name in found for axis in "xyz"], errors="ignore")
        self.arrays = {name: np.array(values) for name, values in named_arrays(state).items()}

    def __str__(self) -> str:
        return "start"


class Origin(NamedTuple):
    place: Path | Held
    request: Request
    frame: int
    # The job's box, if headings have to come from moves across its sides.
    box: tuple[float, ...] | None = None

    def version(self) -> tuple[int, ...]:
        """Changes when a file does."""
        if isinstance(self.place, Held):
            return ()
        from hpcflock.readers.series import files_of, is_pattern

        try:
            files = files_of(self.place) if is_pattern(self.place) else [self.place]
            found = tuple((each.st_ino, each.st_ctime_ns, each.st_size) for each in map(Path.stat, files))
        except OSError as error:
            raise InputError(f"{error.strerror}; paths are relative to the job file") from None
        return (hash(found),) if found[1:] else found[0]

    def grids(self) -> dict[str, Any]:
        """The grids that a state or an earlier run hands on, under their names in files."""
        if isinstance(self.place, Held):
            return self.place.grids
        return checkpoint_grids(self.place) if self.place.is_dir() else {}

    def open(self) -> Frame | EarlierRun:
        if isinstance(self.place, Held):
            from hpcflock.readers.arrays import Arrays

            return Frame(Arrays(self.place.arrays, self.request), self.frame, exact=True)
        if not self.place.is_dir():
            return Frame(_source(self.place, self.request, self.version()), self.frame)
        given = {
            "frame": self.frame != -1,
            "columns": self.request.columns,
            "body_part": self.request.body_part,
            "angle_unit": self.request.angle_unit == "degrees",
        }
        for key in filter(given.get, given):
            raise InputError(f"is an earlier run, of which the last checkpoint is read: remove initial.{key}")
        return EarlierRun(self.place, self.request.dimensions)


@lru_cache(maxsize=4)
def _source(path: Path, request: Request, version: tuple[int, ...]) -> Source:
    from hpcflock.readers.series import open_files

    return open_files(path, request)
