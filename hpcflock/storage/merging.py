"""Joining parts, since clusters limit the number of files."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hpcflock.parallel.communicator import Communicator
from hpcflock.storage.drivers import Piece
from hpcflock.storage.manifest import CHECKPOINT, Manifest, Part
from hpcflock.storage.reading import read_rows

# Merging stops here, so that it needs little spare disk and never copies a large part.
MERGED_BYTES = 512 << 20
_COPY_BYTES = 32 << 20


def groups_to_merge(parts: list[Part]) -> list[list[Part]]:
    groups: list[list[Part]] = []
    room = 0
    for part in parts:
        if part.size > min(room, MERGED_BYTES // 4):
            groups.append([])
            room = MERGED_BYTES if part.size <= MERGED_BYTES // 4 else 0
        groups[-1].append(part)
        room -= part.size
    return [group for group in groups if len(group) > 1]


def output_rows(parts: list[Part]) -> Counter[str]:
    rows = Counter[str]()
    for part in parts:
        rows.update({name: part.rows(name) for name in part.extents if not name.startswith(CHECKPOINT)})
    return rows


def copied_pieces(
    directory: Path, manifest: Manifest, parts: list[Part], comm: Communicator
) -> Iterator[Piece]:
    """This rank's share of the parts' output, placed end to end."""
    before = Counter[str]()
    for index, part in enumerate(parts):
        rows = output_rows([part])
        for name, count in rows.items() if index % comm.size == comm.rank else ():
            at_once = max(1, _COPY_BYTES // manifest.variables[name].row_bytes)
            for first in range(0, count, at_once):
                values = read_rows(directory, manifest, name, slice(first, first + at_once), [part])
                yield Piece(name, (before[name] + first,), values)
        before.update(rows)
