"""Joining parts, since clusters limit the number of files."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

from hpcflock.domain.communicator import Communicator
from hpcflock.storage.drivers import Piece
from hpcflock.storage.manifest import CHECKPOINT, Manifest, Part
from hpcflock.storage.reading import read_rows

# Merging stops here, so that it needs little spare disk and never copies a large part.
MERGED_BYTES = 512 << 20
_COPY_BYTES = 16 << 20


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
    for part, name, before, rows, within in islice(_copies(manifest, parts), comm.rank, None, comm.size):
        corner = (before + rows.start, within.start) if within else (before + rows.start,)
        yield Piece(name, corner, read_rows(directory, manifest, name, rows, [part], within))


def _copies(manifest: Manifest, parts: list[Part]) -> Iterator[tuple[Part, str, int, slice, slice | None]]:
    """Several small rows at a time, or a part of one large row. With each, the rows in the parts before."""
    before = Counter[str]()
    for part in parts:
        rows = output_rows([part])
        for name, count in rows.items():
            variable = manifest.variables[name]
            at_once, withins = _COPY_BYTES // variable.row_bytes, list[slice | None]([None])
            if not at_once:
                length = variable.row_shape[0]
                width = max(1, length * _COPY_BYTES // variable.row_bytes)
                at_once, withins = 1, [slice(first, first + width) for first in range(0, length, width)]
            for first, within in product(range(0, count, at_once), withins):
                yield part, name, before[name], slice(first, first + at_once), within
        before.update(rows)
