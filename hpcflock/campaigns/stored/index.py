"""campaign.json: the grid, and which run stands behind each cell of it."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError
from hpcflock.storage import documents
from hpcflock.storage.atomic import failures_name, replacing
from hpcflock.storage.manifest import CAMPAIGN_INDEX


@dataclass
class Index:
    job: dict[str, Any]
    model: str
    protocol: str
    # The dimension or coordinate that a continuation or bisection moves.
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
    bisection: dict[str, Any]
    # To tell a wider campaign from a different one.
    swept: dict[str, list[Any]]
    grid_keys: list[str]
    grid_steps: list[int]
    first_identity: dict[str, Any]
    # Then a run that is not there has been lost.
    is_complete: bool = False
    format_version: int = documents.FORMAT_VERSION
    hpcflock_version: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    def labels_of(self, cell: int) -> dict[str, Any]:
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.dims))]
        return {
            dim: labels[cell // stride % len(labels)]
            for (dim, labels), stride in zip(self.dims.items(), strides, strict=True)
        }

    def locate(self, directory: Path, chosen: dict[str, Any], replica: int) -> Path:
        cell = 0
        for unknown in chosen.keys() - self.dims.keys():
            raise InputError(
                f"{directory}: has no dimension {unknown}; it has {', '.join(self.dims) or 'none'}"
            )
        for dim, labels in self.dims.items():
            label: Any = chosen.get(dim, labels[0] if len(labels) == 1 else None)
            label = label.item() if hasattr(label, "item") else label
            label = float(f"{label:.12g}") if isinstance(label, float) else label
            if label not in labels:
                raise InputError(f"{directory}: give {dim} as one of {', '.join(map(repr, labels[:50]))}")
            cell = cell * len(labels) + labels.index(label)
        if replica not in range(self.replicas):
            raise InputError(f"{directory}: give replica from 0 to {self.replicas - 1}")
        if (key := self.keys[cell]) is None:
            raise InputError(f"{directory}: the bisection has not reached this round")
        return run_directory(directory, key, int(replica))


def run_directory(directory: Path, key: str, replica: int) -> Path:
    # Spread over 256 directories, since cluster file systems are slow with very wide ones.
    return directory / f"runs/{key[:2]}/{key}-{replica}"


def is_campaign(directory: str | os.PathLike[str]) -> bool:
    return os.path.exists(Path(directory) / CAMPAIGN_INDEX)


def read_index(directory: Path) -> Index:
    path = directory / CAMPAIGN_INDEX
    if not is_campaign(directory):
        problem = (
            f"holds no campaign (there is no {CAMPAIGN_INDEX})" if directory.exists() else "no such directory"
        )
        raise InputError(f"{directory}: {problem}; give the directory that `hpcflock campaign -o` wrote")
    with failures_name(path, "read"):
        content = documents.decode(path.read_bytes(), path)
    return Index(**{each.name: content[each.name] for each in fields(Index)})


def write_index(directory: Path, index: Index) -> None:
    with replacing(directory / CAMPAIGN_INDEX) as temporary:
        temporary.write_bytes(documents.encode(vars(index)))
