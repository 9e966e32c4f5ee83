"""campaign.json: the grid, and which run stands behind each cell of it."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from hpcflock.campaigns.stored.labels import dimension_names, labels, plain, positions, twelve_digits
from hpcflock.errors import InputError
from hpcflock.storage import documents
from hpcflock.storage.atomic import failures_name, replacing
from hpcflock.storage.manifest import CAMPAIGN_INDEX


@dataclass
class Index:
    job: dict[str, Any]
    model: str
    protocol: str
    # The dimension or coordinate that the protocol moves.
    along: str | None
    replicas: int
    dims: dict[str, list[Any]]
    # Keys that vary with another: the dimension, and their labels along it.
    companions: dict[str, list[Any]]
    # By observable: its dimensions in one run.
    variables: dict[str, list[str]]
    axes: int
    # For each cell, in C order of `dims`. A cell that a bisection has not reached has no key.
    keys: list[str | None]
    steps: list[int]
    particles: list[int]
    observables_every: list[int]
    # With stand-ins for undecided cells.
    expected_runs: int
    expected_work: int
    # To say how a different campaign differs.
    swept: dict[str, list[Any]]
    first_identity: dict[str, Any]
    # Of each combination of the swept values. Earlier releases need them to read the index.
    grid_keys: list[str]
    grid_steps: list[int]
    # Then a run that is not there has been lost.
    is_complete: bool = False
    bisection: dict[str, Any] = field(default_factory=dict)
    # The fields from here to the versions may be absent from the file.
    # The most that any run has used.
    ranks: int = 1
    # The values that a refinement has added, in the order of their choice.
    refined: list[Any] = field(default_factory=list)
    # With [precision], for each cell: "" if it has converged, why it has not, or None while it goes on.
    verdicts: list[str | None] = field(default_factory=list)
    # For each cell, if any records histograms.
    histograms_every: list[int] = field(default_factory=list)
    # By dimension: every bin that any run's histograms have.
    bins: dict[str, list[float]] = field(default_factory=dict)
    # The most that any run has.
    species: int = 1
    # With own models: each cell's `Point.rule`, and `Plan.sources`.
    rules: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    # For each cell, if any has initial.step.
    first_steps: list[int] = field(default_factory=list)
    # The digest of each function of [measure], by its label.
    functions: dict[str, str] = field(default_factory=dict)
    # Once it is complete: what `survey_measured` gives.
    measured: dict[str, Any] = field(default_factory=dict)
    format_version: int = documents.FORMAT_VERSION
    hpcflock_version: str = ""

    def __post_init__(self) -> None:
        # An index on disk may call a key by a last part that is taken.
        stored = {*self.dims, *self.companions, self.along}
        new = {key.rpartition(".")[2]: name for key, name in self.names.items() if name not in stored}
        self.dims = {new.get(dim, dim): each for dim, each in self.dims.items()}
        self.companions = {
            new.get(name, name): [new.get(dim, dim), each] for name, (dim, each) in self.companions.items()
        }
        self.along = self.along and new.get(self.along, self.along)

    @property
    def names(self) -> dict[str, str]:
        """What the dataset calls each key that varies."""
        moved = [self.job["bisection"]["along"]] if self.bisection else []
        return dimension_names([*self.swept, *moved], self.variables)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    def first_step(self, cell: int) -> int:
        return self.first_steps[cell] if self.first_steps else 0

    def run_directories(self, directory: Path) -> Iterator[tuple[int, Path]]:
        """Of all runs that are decided, each with its cell. The replicas of a cell follow one another."""
        for cell, key in enumerate(self.keys):
            for replica in range(self.replicas) if key else ():
                yield cell, run_directory(directory, key or "", replica)

    def labels_of(self, cell: int) -> dict[str, Any]:
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.dims))]
        return {
            dim: along[cell // stride % len(along)]
            for (dim, along), stride in zip(self.dims.items(), strides, strict=True)
        }

    def settings_of(self, cell: int) -> dict[str, Any]:
        """By dotted key."""
        label = self.labels_of(cell)
        settings = {self.job["bisection"]["along"]: self.bisection["values"][cell]} if self.bisection else {}
        for name, key in self._swept_by_name.items():
            dim = self.companions[name][0] if name in self.companions else name
            settings[key] = self.swept[key][self.dims[dim].index(label[dim])]
        return settings

    @property
    def _swept_by_name(self) -> dict[str, str]:
        return {name: key for key, name in self.names.items() if key in self.swept}

    @property
    def unconverged(self) -> list[dict[str, Any]]:
        return [
            {"point": self.labels_of(cell), "reason": why} for cell, why in enumerate(self.verdicts) if why
        ]

    def select(self, chosen: dict[str, Any]) -> dict[str, int | list[int]]:
        """Positions along each dimension that is named. One value gives one; a list or slice gives a list."""
        swept = {name: self.swept[key] for name, key in self._swept_by_name.items()}
        known = self.dims | swept | {"replica": list(range(self.replicas))}
        found: dict[str, int | list[int]] = {}
        for name, wanted in chosen.items():
            if name not in known:
                raise InputError(f"has no dimension {name}; it has {', '.join(known)}")
            dim = self.companions[name][0] if name in self.companions else name
            places = _places(name, plain(wanted), known[name])
            if found.setdefault(dim, places) != places:
                raise InputError(f"{name} varies together with {dim}: give only one of them")
        return found

    def locate(self, directory: Path, chosen: dict[str, Any]) -> Path:
        places, cell = self.select(chosen), 0
        for dim, along in self.dims.items():
            place = places.get(dim, 0 if len(along) == 1 else None)
            if not isinstance(place, int):
                raise _not_among(dim, along)
            cell = cell * len(along) + place
        if not isinstance(replica := places["replica"], int):
            raise _not_among("replica", list(range(self.replicas)))
        if (key := self.keys[cell]) is None:
            raise InputError("the bisection has not reached this round")
        return run_directory(directory, key, replica)


def _places(name: str, wanted: Any, values: list[Any]) -> int | list[int]:
    if isinstance(wanted, slice):
        if wanted.step is not None or not all(isinstance(value, int | float) for value in values):
            raise InputError(f"a slice of {name} needs numbers and no step; give a list")
        low = -math.inf if wanted.start is None else twelve_digits(wanted.start)
        high = math.inf if wanted.stop is None else twelve_digits(wanted.stop)
        found = [place for place, value in enumerate(values) if low <= twelve_digits(value) <= high]
    elif found := positions(wanted, values):
        # [6, 6] is one box, but [6] is a list of one.
        return found[0] if len(found) == 1 and not (isinstance(wanted, list) and len(wanted) == 1) else found
    elif isinstance(wanted, list | tuple | range):
        each = [positions(value, values) for value in wanted]
        found = [place for places in each for place in places] if all(each) else []
    if not found:
        raise _not_among(name, labels(values))
    return found


def _not_among(name: str, choices: list[Any]) -> InputError:
    return InputError(f"give {name} as one of {', '.join(map(repr, choices[:50]))}")


def run_directory(directory: Path, key: str, replica: int) -> Path:
    # Spread over 256 directories, since cluster file systems are slow with very wide ones.
    return directory / f"runs/{key[:2]}/{key}-{replica}"


def is_campaign(directory: str | os.PathLike[str]) -> bool:
    return os.path.exists(Path(directory).expanduser() / CAMPAIGN_INDEX)


def find_index(directory: Path) -> Index | None:
    return read_index(directory) if is_campaign(directory) else None


def read_index(directory: Path) -> Index:
    path = directory / CAMPAIGN_INDEX
    if not is_campaign(directory):
        problem = (
            f"holds no campaign (there is no {CAMPAIGN_INDEX})" if directory.exists() else "no such directory"
        )
        raise InputError(f"{directory}: {problem}; give the directory that `hpcflock campaign -o` wrote")
    with failures_name(path, "read"):
        content = documents.decode(path.read_bytes(), path)
    return Index(**{each.name: content[each.name] for each in fields(Index) if each.name in content})


def write_index(directory: Path, index: Index) -> None:
    with replacing(directory / CAMPAIGN_INDEX) as temporary:
        temporary.write_bytes(documents.encode(vars(index)))
