"""Rows that sum up the others, as spreadsheets have them."""

import re

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import as_numbers, split
from hpcflock.readers.rows import Rows
from hpcflock.readers.source import Source

_LABEL = re.compile(
    r"(?i)((grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|mittelwert"
    r"|median|std|sd|stdev|count|minimum|maximum):?"
)


def refuse_labelled_summary(first: Rows, last: Rows, delimiter: str | None) -> None:
    """Near either end of a table. A label that most rows there have is only a label."""
    rows = first.each(slice(8)) + last.each(slice(-8, None))
    labels = {row.number: set(filter(_LABEL.fullmatch, split(row.text, delimiter))) for row in rows}
    for line, found in labels.items():
        if found and 2 * sum(found <= others for others in labels.values()) <= len(labels):
            raise InputError(f'line {line}: "{min(found)}" looks like a summary of the other rows; remove it')


def warn_of_summary(sample: list[list[str]], source: Source) -> None:
    """`sample` has the cells of each column of the whole table."""
    varied = [column for column in map(as_numbers, sample) if np.ptp(column[:-1]) > 0]
    for name, summary in (("sum", np.sum), ("mean", np.mean)):
        if sum(abs(each[-1] - summary(each[:-1])) < 1e-3 * np.ptp(each) for each in varied) > 2:
            advice = f"remove it, or confirm it by giving {source.request.key('columns')}"
            source.warn(f"its last row is the {name} of the others, and is read as a particle; {advice}")
