"""The order of ids: numbers by value, and text as people sort it, with "fish 2" before "fish 10"."""

import re

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.source import Block, Source, TextSource


def id_order(ids: np.ndarray) -> np.ndarray:
    """The indices that sort them."""
    if ids.dtype.kind != "U":
        return np.argsort(ids, kind="stable")
    keys = [_natural(text) for text in ids.tolist()]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def _natural(text: str) -> tuple[list[str | tuple[int, str]], str]:
    parts = re.split(r"([0-9]+)", text)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else part for i, part in enumerate(parts)
    ], text


def refuse_repeats(source: Source, block: Block, slots: np.ndarray) -> None:
    """`slots` has the same value for two rows only if they have the same id and frame."""
    order = np.argsort(slots, kind="stable")
    repeats = np.flatnonzero(slots[order][1:] == slots[order][:-1])
    if len(repeats):
        first = repeats[order[repeats + 1].argmin()]
        raise repeated(source, block, order[first + 1], f", as in {source.place(block, order[first])}")


def repeated(source: Source, block: Block, row: int, earlier: str = "") -> InputError:
    naming = f"say in {source.request.key('columns')} which columns are the frame and the id, if any"
    return InputError(
        f"{source.place(block, row)}: the id is {block['id'][row]} again{earlier}, within one frame; "
        f"remove a row, or {naming if isinstance(source, TextSource) else 'the ids'}"
    )
