"""Which format a file has. Its content tells, and not its name."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path

from hpcflock.errors import InputError
from hpcflock.readers.arrays import HOW_TO_SAVE
from hpcflock.readers.gsd_file import Gsd
from hpcflock.readers.h5md import H5md
from hpcflock.readers.lammps import LammpsDump, is_lammps_dump
from hpcflock.readers.npz import Npz
from hpcflock.readers.source import Request, Source
from hpcflock.readers.tables.text_table import TextTable
from hpcflock.readers.text import numbered_lines, open_text
from hpcflock.readers.xyz import Xyz, is_xyz

_BINARY: dict[bytes, Callable[[Path, Request], Source]] = {
    b"PK\3\4": Npz,
    b"\xdfe\xdfe\xdfe\xdfe": Gsd,
    b"\x89HDF": H5md,
}
_REFUSED = {
    b"\x93NUMPY": f"is a single NumPy array; {HOW_TO_SAVE}",
    b"\x80": f"is a pickle, which is never loaded; {HOW_TO_SAVE}",
    b"MATLAB ": "is a MAT-file; save a table with writematrix or writetable",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the sheet as CSV",
    b"\xfd7zXZ": "is compressed, and not by gzip; unpack it first",
    b"BZh9": "is compressed, and not by gzip; unpack it first",
    b"(\xb5/\xfd": "is compressed, and not by gzip; unpack it first",
}
_TOP_LINES = 50


def open_source(path: Path, request: Request) -> Source:
    if path.is_dir():
        raise InputError("is a directory; open_run and open_campaign open those of hpcflock")
    with path.open("rb") as file:
        head = file.read(8)
    for magic, problem in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(problem)
    if head.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".ods"):
        raise InputError("is a workbook; save the sheet as CSV")
    by_name = Npz if path.suffix.lower() == ".npz" else None
    if binary := next((each for magic, each in _BINARY.items() if head.startswith(magic)), by_name):
        refuse_options(request, "columns", "body_part")
        return binary(path, request)
    with open_text(path) as file:
        lines = [line.text for line in islice(numbered_lines(file), _TOP_LINES)]
    top = lines[next((index for index, text in enumerate(lines) if text.strip()), 0) :]
    dump = LammpsDump if is_lammps_dump(top) else Xyz if is_xyz(top, path) else None
    if dump:
        refuse_options(request, "body_part")
    return (dump or TextTable)(path, request)


def refuse_options(request: Request, *names: str) -> None:
    for name in names:
        if getattr(request, name):
            raise request.without_effect(
                name, "it is for tables" + " and other text files" * (name == "columns")
            )
