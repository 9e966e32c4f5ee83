"""Puts the help of every command in the place of a comment, as Markdown."""

import inspect
import re
import textwrap
from typing import Any

import typer
from sphinx.application import Sphinx

from hpcflock import cli

PLACE = "<!-- the help of every command -->"


def _prose(text: str) -> str:
    return re.sub(r"(?<![\w-])--\w[\w-]*", r"`\g<0>`", text).replace("|", r"\|")


def _paragraph(text: str) -> str:
    is_verbatim = text.startswith("\b")
    return f"```text\n{textwrap.dedent(text[2:])}\n```" if is_verbatim else _prose(text)


def _section(name: str, command: Any) -> str:
    context = typer.Context(command)
    usage = " ".join(["hpcflock", name, *command.collect_usage_pieces(context)])
    paragraphs = map(_paragraph, inspect.cleandoc(command.help).split("\n\n"))
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = "".join(f"| `{typed}` | {_prose(meaning)} |\n" for typed, meaning in records)
    return "\n\n".join(
        [f"## {name}", f"```text\n{usage}\n```", *paragraphs, f"| Argument | Meaning |\n|---|---|\n{rows}"]
    )


def add_commands(app: Sphinx, page: str, source: list[str]) -> None:
    if PLACE in source[0]:
        group: Any = typer.main.get_command(cli.app)
        sections = (_section(name, command) for name, command in group.commands.items())
        source[0] = source[0].replace(PLACE, "\n".join(sections))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_commands)
