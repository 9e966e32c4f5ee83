"""Writing one immutable HDF5 file, every rank its own pieces."""

import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from errno import ENOSPC
from pathlib import Path

from hpcflock.domain.communicator import Communicator
from hpcflock.storage.atomic import failures_name, publish, remove, temporary_beside
from hpcflock.storage.checksums import block_count, checksums_of
from hpcflock.storage.drivers import Piece, write_at, write_pieces
from hpcflock.storage.manifest import Manifest, Part
from hpcflock.storage.skeleton import lay_out


def write_part(
    comm: Communicator,
    path: Path,
    manifest: Manifest,
    step: int,
    rows: dict[str, int],
    pieces: Iterable[Piece],
    check_claim: Callable[[], object],
    heading: Callable[[Part], bytes] | None = None,
) -> Part:
    """Collective. `heading` makes a text from the finished part, which goes into HDF5's user block."""
    rows = {name: count for name, count in rows.items() if count}
    temporary = comm.broadcast(temporary_beside(path))

    def create() -> Part:
        skeleton = lay_out(manifest, rows)
        part = Part(path.name, step, skeleton.size, 0, "0" * 8 * block_count(skeleton.size), {})
        part = replace(part, extents={name: [skeleton.offsets[name], rows[name]] for name in rows})
        if heading:
            # A power of two, with room for the offsets to gain digits.
            origin = 1 << (len(heading(part)) + 32 * (len(rows) + 8)).bit_length()
            extents = {name: [origin + offset, count] for name, (offset, count) in part.extents.items()}
            part = replace(part, size=origin + part.size, origin=origin, extents=extents)
        with failures_name(path):
            # Some MPI libraries do not survive a disk that fills under them.
            if comm.size > 1 and shutil.disk_usage(path.parent).free < part.size:
                raise OSError(ENOSPC, "")
            with temporary.open("xb") as file:
                file.truncate(part.size)
            write_at(temporary, ((part.origin + offset, data) for offset, data in skeleton.writes))
        return part

    def fill() -> None:
        offsets = {name: offset for name, (offset, _) in part.extents.items()}
        with failures_name(path):
            write_pieces(
                comm, temporary, (each for each in pieces if each.name in rows), manifest.variables, offsets
            )

    def read_back() -> str:
        with failures_name(path):
            return checksums_of(temporary, part.origin, comm.share(block_count(part.size - part.origin)))

    def finish() -> None:
        check_claim()
        with failures_name(path):
            if heading:
                write_at(temporary, [(0, heading(part))])
            publish(temporary, path)

    try:
        part = comm.on_first(create)
        comm.together(fill)
        part = replace(part, checksums="".join(comm.collect(comm.together(read_back))))
        comm.on_first(finish)
    finally:
        if comm.rank == 0:
            remove(temporary)
    return part
