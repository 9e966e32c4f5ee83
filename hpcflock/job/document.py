"""From a TOML file to plain tables, not yet checked against any schema."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_TOML_BYTES
from hpcflock.job.overrides import apply_override
from hpcflock.models import name_of_class
from hpcflock.readers.text import WINDOWS_CODE_PAGE, open_text

Source = str | os.PathLike[str] | Mapping[str, Any]

# What a line that is not TOML most likely meant. The first match wins.
_HINTS = (
    (r"[“”„‘’]", 'use plain quotes ("), not typographic ones'),
    (r"[−–]\d", "use a plain minus sign (-)"),
    (r'"[^"]*\\', "write paths with / or in single quotes, as \\ starts an escape"),
    (r"=\s*-?\d+,\d", "write decimals with a point (0.5), thousands as 10_000 and lists in brackets"),
    (r"=\s*-?(\.\d|\d+\.(\D|$))", "put a digit on both sides of the point, as in 0.5 or 2.0"),
    (r"=\s*[\d.]+\s*[*^/]", "arithmetic is not evaluated: write the number, as in 1e6"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\[?\s*[A-Za-z]", 'put text in quotes, as in name = "vicsek"'),
    (r"^\s*[\w.]+\s*:", "write key = value, with an equals sign"),
)


def read_document(source: Source, overrides: Sequence[str] = ()) -> tuple[dict[str, Any], Path]:
    """A private copy of the tables with KEY=VALUE overrides applied, and the base of relative paths."""
    if isinstance(source, Mapping):
        document, base = _plain(source), Path.cwd()
    else:
        document, base = read_toml(source), Path(source).absolute().parent
    for override in overrides:
        apply_override(document, override)
    return document, base


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a job or site file, however it was saved."""
    with open_text(Path(path)) as file:
        text = file.read(MAX_TOML_BYTES + 1)
        guessed_encoding = file.encoding == WINDOWS_CODE_PAGE
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{path}: is over {MAX_TOML_BYTES >> 20} MiB, too large for a TOML job or site file")
    # Text pasted from a page brings no-break spaces along as indentation or around "=".
    text = re.sub(r"(?m)^[^\"'\n]+", lambda outside: outside[0].replace("\xa0", " "), text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    if guessed_encoding and not repr(document).isascii():
        warnings.warn(
            f"{path} is not UTF-8, so the accented letters in its values were read as Windows-1252. "
            "Save it as UTF-8 if that is wrong.",
            stacklevel=2,
        )
    return document


def _explain(problem: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+).*|end of document)\)$", problem)
    if place is None or "\0" in text:
        return "is not a TOML text file"
    number = min(int(place[1] or len(lines)), len(lines))
    line, problem = lines[number - 1].strip()[:120], problem[: place.start()]
    if "overwrite" in problem or "twice" in problem:
        remedy = "this is given twice: keep one"
    else:
        code = line.partition("#")[0]
        remedy = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), problem)
    return f"line {number} is not valid TOML: {line!r}; {remedy}"


def _plain(value: Any) -> Any:
    """A deep copy in the types that TOML has, so that NumPy values, paths and classes work from Python."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, type):
        return name_of_class(value)
    return value.tolist() if hasattr(value, "tolist") else value
