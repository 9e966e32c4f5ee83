"""What a run has committed."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcflock.errors import InputError, StorageError
from hpcflock.storage import documents
from hpcflock.storage.atomic import failures_name, replacing

MANIFEST = "manifest.json"
CAMPAIGN_INDEX = "campaign.json"
FAILURE = "error.txt"
CHECKPOINT = "checkpoint/"
OWN_FILE = re.compile(r"(output-\d+|checkpoint|run)-\d+\.h5")
_PACKED = re.compile(r"run-(\d+)\.h5")


class Variable(NamedTuple):
    dims: list[str]
    dtype: str
    # The shape without the first dimension, along which parts follow each other.
    row_shape: list[int]

    @classmethod
    def like(cls, dims: Iterable[str], values: np.ndarray) -> "Variable":
        return cls(list(dims), values.dtype.newbyteorder("<").str, list(values.shape[1:]))

    @property
    def row_bytes(self) -> int:
        return math.prod(self.row_shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Part:
    file: str
    # The last step that it holds.
    step: int
    size: int
    # Checksums cover the bytes from here on. Before it, a packed run has its manifest.
    origin: int
    checksums: str
    # By variable: where it begins in the file, and how many rows it has.
    extents: dict[str, list[int]]

    def rows(self, name: str) -> int:
        return self.extents[name][1] if name in self.extents else 0


@dataclass(frozen=True)
class Manifest:
    job: dict[str, Any]
    identity: dict[str, Any]
    stream: str
    constant_speed: float | None
    coordinates: dict[str, list[Any]]
    variables: dict[str, Variable]
    # Output is complete up to this step; -1 before the first commit.
    step: int = -1
    parts: list[Part] = field(default_factory=list)
    # Oldest first.
    checkpoints: list[Part] = field(default_factory=list)
    format_version: int = documents.FORMAT_VERSION
    hpcflock_version: str = ""
    # The edition of the observables' definitions. Manifests of the first have no such key.
    definitions: int = 1
    # Digests of an own model's trace, by member. Manifests may have no such key.
    rule: dict[str, str] = field(default_factory=dict)
    # The steps of the checkpoints that are never removed. Manifests may have no such key.
    kept: list[int] = field(default_factory=list)
    # The step at which the job's [stop] was met. Manifests may have no such key.
    stopped_at: int | None = None

    def has_reached(self, steps: int) -> bool:
        """Whether a job of so many steps has nothing left to record."""
        return self.step >= steps or self.stopped_at is not None

    @property
    def first_step(self) -> int:
        return self.job["initial"].get("step", 0)

    @property
    def files(self) -> set[str]:
        return {part.file for part in (*self.parts, *self.checkpoints)}

    def rows(self, name: str) -> int:
        return sum(part.rows(name) for part in self.parts)

    def encode(self) -> bytes:
        return documents.encode(
            {
                **vars(self),
                "variables": {name: variable._asdict() for name, variable in self.variables.items()},
                "parts": [vars(part) for part in self.parts],
                "checkpoints": [vars(part) for part in self.checkpoints],
            }
        )


def write_manifest(directory: Path, manifest: Manifest) -> None:
    with replacing(directory / MANIFEST) as temporary:
        temporary.write_bytes(manifest.encode())


def failure_in(directory: Path) -> str:
    """The message of the error that ended the last attempt at a run, if one did."""
    try:
        return (directory / FAILURE).read_text("utf-8").partition("\n\n")[0].strip()
    except OSError:
        return ""


def read_manifest(directory: Path) -> Manifest:
    manifest = find_manifest(directory)
    if manifest is None:
        problem = f"holds no run (there is no {MANIFEST})" if directory.exists() else "no such directory"
        raise InputError(f"{directory}: {problem}; give the directory that `hpcflock run -o` wrote")
    return manifest


def find_manifest(directory: Path) -> Manifest | None:
    """None for a directory in which no run has begun."""
    for _ in range(5):
        names = names_in(directory)
        if CAMPAIGN_INDEX in names:
            raise InputError(f"{directory}: holds a campaign, not one run; see open_campaign and open_point")
        packed = packed_step(names)
        if MANIFEST not in names and packed is None:
            if not any(map(OWN_FILE.fullmatch, names)):
                return None
            continue
        path = directory / (MANIFEST if MANIFEST in names else f"run-{packed}.h5")
        with failures_name(path, "read"):
            try:
                return _decode(_leading_text(path), path)
            except FileNotFoundError:
                # The run was packed just now.
                continue
    raise StorageError(f"{directory / MANIFEST}: is missing, but the run's other files are there; restore it")


def names_in(directory: Path) -> list[str]:
    with failures_name(directory, "read"):
        try:
            return os.listdir(directory)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise InputError(f"{directory}: is not a directory") from None


def packed_step(names: Iterable[str]) -> int | None:
    """The last step of the finished run that is packed into one of these files."""
    return max((int(match[1]) for match in map(_PACKED.fullmatch, names) if match), default=None)


def _leading_text(path: Path) -> bytes:
    text = b""
    with path.open("rb", buffering=0) as file:
        while b"\0" not in text and (more := file.read(max(len(text), 1 << 14))):
            text += more
    return text.partition(b"\0")[0]


def _decode(text: bytes, path: Path) -> Manifest:
    content = documents.decode(text, path)
    content["variables"] = {name: Variable(**each) for name, each in content["variables"].items()}
    for key in ("parts", "checkpoints"):
        content[key] = [Part(**each) for each in content[key]]
    manifest = Manifest(
        **{each.name: content[each.name] for each in fields(Manifest) if each.name in content}
    )
    if not all(map(OWN_FILE.fullmatch, manifest.files)):
        raise StorageError(f"{path}: lists a file that is not one of a run's own")
    return manifest
