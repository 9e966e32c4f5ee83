"""Reading TOML within limits, and saying what a line that is not TOML most likely meant."""

import os
import re
import tomllib
import warnings
from typing import Any

from hpcflock.arguments import checked_path
from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_DIGITS, MAX_NESTING, MAX_TOML_BYTES
from hpcflock.readers.text import WINDOWS_CODE_PAGE, open_text

TOO_DEEP = f"nests lists or tables more than {MAX_NESTING} deep"
TOO_LONG = f"has a whole number of more than {MAX_DIGITS} digits"

_TEXT_OR_COMMENT = re.compile(
    r'"{3}(?:[^\\"]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*'?"
    r"|#.*"
)
_LIMITED = re.compile(
    r"[][{}]"
    rf"|(?<![\w.])(?P<digits>(?:\d_?){{{MAX_DIGITS + 1},}}+)(?![.eE])"
    rf"|(?P<dotted_key>(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}})"
)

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


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a job or site file, however it was saved."""
    with open_text(checked_path(path, "a job or site file")) as file:
        text = file.read(MAX_TOML_BYTES + 1)
        guessed_encoding = file.encoding == WINDOWS_CODE_PAGE
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{path}: is over {MAX_TOML_BYTES >> 20} MiB, too large for a TOML job or site file")
    # Text pasted from a page brings no-break spaces along as indentation or around "=".
    text = re.sub(r"(?m)^[^\"'\n]+", lambda outside: outside[0].replace("\xa0", " "), text)
    try:
        document = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    if guessed_encoding and not repr(document).isascii():
        warnings.warn(
            f"{path} is not UTF-8, so the accented letters in its values were read as Windows-1252. "
            "Save it as UTF-8 if that is wrong.",
            stacklevel=2,
        )
    return document


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, which would recurse without end on deep brackets and take hours on long keys."""
    code, depth = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text), 0
    for found in _LIMITED.finditer(code):
        depth += (found[0] in "[{") - (found[0] in "]}")
        if found.lastgroup or depth > MAX_NESTING:
            line = code.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} {TOO_LONG if found['digits'] else TOO_DEEP}")
    return tomllib.loads(text)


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
