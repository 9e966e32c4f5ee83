"""Rows that sum up the others, as spreadsheets have them, and are no particle."""

import re
from collections.abc import Iterator

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import split
from hpcflock.readers.source import Block
from hpcflock.readers.text import Line

_LABEL = re.compile(
    r"((grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|mittelwert"
    r"|median|std|sd|stdev|count|minimum|maximum):?",
    re.IGNORECASE,
)
_ADVICE = "and not a particle; remove the row"


def refuse_labelled_summary(rows: list[Line], delimiter: str | None) -> None:
    """Among the first and last rows. A label that most of them have is only a label."""
    labels = {
        row.number: [cell for cell in split(row.text, delimiter) if _LABEL.fullmatch(cell)] for row in rows
    }
    for line, found in labels.items():
        if found and 2 * sum(found[0] in others for others in labels.values()) <= len(labels):
            raise InputError(f'line {line}: "{found[0]}" looks like a summary of the other rows, {_ADVICE}')


def without_summary(blocks: Iterator[Block]) -> Iterator[Block]:
    """The blocks of a whole table, unless its last row is the sum or the mean of the others."""
    count, total = 0, np.zeros(1)
    latest = None
    for block in blocks:
        position = block["position"][:, :2]
        count, total = count + len(position), total + [axis.sum() for axis in position.T]
        latest = position[-100:] if latest is None else np.vstack([latest, position[-100:]])[-100:]
        yield block
    if latest is None or count < 5 or latest.shape[1] < 2:
        return
    last, others = latest[-1], latest[:-1]
    # Among regular rows, one may lie in the middle by design.
    is_regular = len(np.unique(others[:, 0].round(5))) < 0.8 * len(others)
    for name, expected in (("sum", total - last), ("mean", (total - last) / (count - 1))):
        matches = np.abs(last - expected) < 1e-3 * np.ptp(others, axis=0) + 1e-5 * np.abs(expected) * (
            name == "sum"
        )
        if matches.all() and not (is_regular and (last <= others.max(axis=0)).all()):
            raise InputError(f"line {block['row'][-1]}: this is the {name} of the rows above, {_ADVICE}")
