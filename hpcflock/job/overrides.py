"""The KEY=VALUE of --set."""

import glob
import os
import re
import tomllib
from typing import Any

from hpcflock.errors import InputError
from hpcflock.job.schema import TABLES
from hpcflock.job.toml import parse_toml


def apply_override(document: dict[str, Any], override: str) -> None:
    """Set one key in place. An empty value removes the key."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set {override}: write KEY=VALUE, as in --set model.eta=0.4")
    *parents, last = _split_key(key)
    table = document
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {override}: {parent} is a value and has no keys; set it as a whole")
    if text:
        try:
            table[last] = _from_working_directory(key, text) or _parse_value(text)
        except ValueError as error:
            raise InputError(f"--set {key}: {str(error).removeprefix('line 1 ')}") from None
    elif table.pop(last, None) is None:
        raise InputError(f"--set {override}: an empty value removes a key, but the job has no {key}")


def _split_key(key: str) -> list[str]:
    parts = [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.]+", key)] or [key]
    # The shell eats the quotes of sweep."model.eta".
    if len(parts) > 2 and parts[0] == "sweep" and parts[1] in TABLES:
        is_of_range = len(parts) > 3 and parts[-1] in ("start", "stop", "step", "num", "log")
        parts[1 : len(parts) - is_of_range] = [".".join(parts[1 : len(parts) - is_of_range])]
    return parts


def _parse_value(text: str) -> object:
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell eats the quotes around text too, also inside a list.
        if text.startswith("[") and text.endswith("]"):
            return [_parse_value(item) for item in _items(text[1:-1])]
        if text.startswith("{") and text.endswith("}"):
            raise ValueError(
                "write a table as in TOML, such as {steps=[0,5000],values=[0.6,0.2]} or {species=[0.5,0.1]}"
            ) from None
        return text


def _items(text: str) -> list[str]:
    """Split at the commas that stand in no brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if depth:
        raise ValueError("its brackets do not pair up")
    return [item.strip() for item in items]


def _from_working_directory(key: str, text: str) -> str | None:
    """A path typed on the command line means what it means to the shell, if that file exists."""
    is_grid = key.startswith("model.") and text.lower().endswith((".npy", ".png"))
    file = text if is_grid or key in ("initial.path", "system.obstacles") else None
    if re.fullmatch(r"model\.name|measure\.\w+\.use", key):
        file = text.rpartition(":")[0]
    return os.path.abspath(text) if file and (os.path.exists(file) or glob.glob(file)) else None
