"""Follows a page of the manual as a reader would, so that its examples cannot drift.

`python` blocks run in one namespace, like the cells of a notebook, and `sh` blocks run in bash. A `console`
block holds commands after `$ `, and what they print. A `text` block is only shown. A comment on the line
before a block, which no reader sees, says anything else:

    <!-- file: job.toml -->       save the block under this name
    <!-- append: job.toml -->     add it to the end of that file
    <!-- output -->               the block before printed this
    <!-- exit: 2 -->              the commands end with this status
    <!-- not run: the reason -->  leave it out

Shown output must be whole lines of the real output, in order. In it `...` stands for any text, and
spacing is free.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"

_BLOCK_OR_HEADING = re.compile(
    r"^(?: *<!-- (?P<mark>[a-z ]+?)(?:: (?P<argument>[^\n]*?))? -->\n+)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^(?P=indent)```$"
    r"|^(?P<level>#+) (?P<title>[^\n]*)",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    headings: tuple[str, ...]
    language: str
    code: str
    mark: str | None
    argument: str | None

    def __str__(self):
        return f"{self.page.name}:{self.line}"


def blocks(page, *sections):
    """The code blocks of a page of docs/: all, or those under these headings, subsections included."""
    path = DOCS / page
    text = path.read_text()
    found, headings, titles = [], (), set()
    for match in _BLOCK_OR_HEADING.finditer(text):
        if match["level"]:
            headings = (*headings[: len(match["level"]) - 1], match["title"])
            titles.add(match["title"])
        elif not sections or set(sections) & set(headings):
            line = text.count("\n", 0, match.start("code"))
            code = textwrap.dedent(match["code"])
            found.append(
                Block(path, line, headings, match["language"], code, *match.group("mark", "argument"))
            )
    assert titles >= set(sections), f"{page} has no heading {set(sections) - titles}"
    return found


def tables(page, *sections):
    """The tables of a page, or of these sections. A table is a list of rows, each a dict by column title."""
    text = re.sub(r"^( *)```.*?^\1```$", "", (DOCS / page).read_text(), flags=re.MULTILINE | re.DOTALL)
    found, headings = [], ()
    for level, title, table in re.findall(r"^(#+) (.*)|((?:^\|.*\n)+)", text, re.MULTILINE):
        if level:
            headings = (*headings[: len(level) - 1], title)
        elif not sections or set(sections) & set(headings):
            columns, _, *rows = (
                [cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in table.splitlines()
            )
            found.append([dict(zip(columns, row, strict=True)) for row in rows])
    return found


def assert_shown(shown, printed, where):
    lines = iter(" ".join(line.split()) for line in printed.splitlines())
    for expected in filter(None, (" ".join(line.split()) for line in shown.splitlines())):
        pattern = ".*".join(re.escape(part.strip()) for part in expected.split("..."))
        if expected != "..." and not any(re.fullmatch(pattern, line) for line in lines):
            raise AssertionError(f"{where} shows\n{expected}\nbut the output was\n{printed}")


class Reader:
    """Works in `directory`. `names` has the variables of the Python blocks, and `printed` the last output."""

    def __init__(self, directory):
        self.directory = Path(directory)
        self.names = {"__name__": "__main__"}
        self.printed = ""

    def follow(self, page, *sections):
        found = blocks(page, *sections)
        assert found, f"{page} has no code there"
        for block in found:
            self.do(block)
        return self

    def do(self, block):
        match block.mark, block.language:
            case ("not run", _) if block.argument:
                pass
            case (("file" | "append"), _):
                path = self.directory / block.argument
                path.parent.mkdir(parents=True, exist_ok=True)
                before = path.read_text() + "\n" if block.mark == "append" else ""
                path.write_text(before + block.code)
            case ("output", _):
                assert_shown(block.code, self.printed, block)
            case (None, "text"):
                pass
            case (None, "python"):
                self._python(block)
            case ((None | "exit"), "sh"):
                self._shell(block.code, block)
            case ((None | "exit"), "console"):
                for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.code, re.MULTILINE):
                    self._shell(command, block)
                    assert_shown(shown, self.printed, block)
            case _:
                raise AssertionError(f"{block}: say what to do with this block; see {__file__}")

    def _python(self, block):
        # Blank lines give a traceback the line numbers of the page.
        code = compile("\n" * block.line + block.code, block.page, "exec")
        with contextlib.chdir(self.directory), contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, self.names)
        self.printed = output.getvalue()

    def _shell(self, commands, block):
        result = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", commands],
            cwd=self.directory,
            env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        self.printed = result.stdout
        expected = int(block.argument or 0)
        assert result.returncode == expected, f"{block} ended with {result.returncode}:\n{result.stdout}"
