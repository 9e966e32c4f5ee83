"""One pass over a start of any format, holding a block of rows at a time."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError, StorageError
from hpcflock.job.resolved import Job
from hpcflock.job.starts.block import Block
from hpcflock.job.starts.earlier_run import read_earlier_run
from hpcflock.job.starts.npz import HOW_TO_SAVE, read_npz
from hpcflock.job.starts.table import read_table

_OTHER_FORMATS = {
    b"\x93NUMPY": f"is a single NumPy array; {HOW_TO_SAVE}",
    b"\x80": f"is a pickle, which is never loaded; {HOW_TO_SAVE}",
    b"\x89HDF": "is an HDF5 file; to start from an earlier run, give its directory",
    b"\x1f\x8b": "is compressed; unpack it first",
}


class Survey(NamedTuple):
    particles: int
    digest: str


def survey_start(path: Path, dimensions: int) -> Survey:
    """Check every row. The digest is of the values, so it is the same however they were saved."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; paths are relative to the job file") from None
    return _survey(path, dimensions, (status.st_ino, status.st_ctime_ns, status.st_size))


def read_start(job: Job, rows: slice) -> Block:
    """These rows of a file start: position, unit heading, and whatever else the file holds."""
    path, dimensions = Path(str(job.initial.path)), job.system.dimensions
    if survey_start(path, dimensions).digest != job.start_digest:
        raise InputError(f"{path}: changed after the job was read; start again")
    start, stop, _ = rows.indices(job.system.particles)
    kept: Block = {}
    first = 0
    for block in _blocks(path, dimensions):
        for name, values in block.items():
            if name not in kept:
                kept[name] = np.empty((stop - start, *values.shape[1:]), values.dtype)
            part = values[max(start - first, 0) : stop - first]
            kept[name][max(first - start, 0) :][: len(part)] = part
        first += len(block["position"])
        if first >= stop:
            break
    return kept


@lru_cache(maxsize=256)
def _survey(path: Path, dimensions: int, file_version: tuple[int, ...]) -> Survey:
    particles = 0
    hashes: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
    for block in _blocks(path, dimensions):
        particles += len(block["position"])
        for name, values in block.items():
            # Adding zero turns -0.0 into 0.0.
            hashes[name].update(np.ascontiguousarray(values + 0.0, "<f8").data)
    if not particles:
        raise InputError(f"{path}: holds no particles; give one row for each")
    whole = hashlib.sha256(b"".join(name.encode() + hashes[name].digest() for name in sorted(hashes)))
    return Survey(particles, whole.hexdigest()[:32])


def _blocks(path: Path, dimensions: int) -> Iterator[Block]:
    try:
        if path.is_dir():
            yield from read_earlier_run(path, dimensions)
            return
        with path.open("rb") as file:
            head = file.read(8)
        for magic, problem in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise InputError(problem)
        is_archive = head.startswith(b"PK\3\4") or path.suffix.lower() == ".npz"
        yield from (read_npz if is_archive else read_table)(path, dimensions)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (InputError, StorageError) as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
