"""Docstrings are plain text, written for help(). This makes them fit for reStructuredText."""

import re
from typing import Any

from sphinx.application import Sphinx


def adapt(app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    for number, line in enumerate(lines):
        # Outside backticks, bars and stars are mathematics.
        parts = line.split("`")
        parts[::2] = [re.sub(r"[|*]", r"\\\g<0>", part) for part in parts[::2]]
        lines[number] = re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", "`".join(parts))


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", adapt)
