"""Docstrings are plain text, written for help(). This makes them fit for reStructuredText."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx


def adapt(app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    # These name a function's arguments and result, and must not link to anything else of that name.
    own = {name.rpartition(".")[2], *inspect.signature(member).parameters} if kind == "function" else ()
    for number, line in enumerate(lines):
        parts = line.split("`")
        # Outside backticks, bars and stars are mathematics.
        parts[::2] = [re.sub(r"[|*]", r"\\\g<0>", part) for part in parts[::2]]
        # An escaped space lets markup begin or end anywhere.
        parts[1::2] = [rf"\ ``{part}``\ " if part in own else rf"\ `{part}`\ " for part in parts[1::2]]
        lines[number] = re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", "".join(parts))


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", adapt)
