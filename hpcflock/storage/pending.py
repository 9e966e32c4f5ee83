"""Output that waits for its part."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from hpcflock.parallel.communicator import Communicator
from hpcflock.storage.drivers import Piece
from hpcflock.storage.manifest import Variable

# This rank's share of the particles or cells, in stretches: the first index, and arrays that begin there.
# It is made as it is used, perhaps collectively, and has equally many stretches on all ranks.
Shares = Iterable[tuple[int, Mapping[str, np.ndarray]]]

_PENDING_BYTES = 24 << 20


class Pending:
    def __init__(self, variables: dict[str, Variable], comm: Communicator) -> None:
        self._variables, self._comm = variables, comm
        self.rows = Counter[str]()
        self._series: dict[str, list[np.ndarray]] = {}
        self._frames: list[Piece] = []
        self._unmade: list[Iterator[list[Piece]]] = []

    @property
    def size(self) -> int:
        """Bytes over all ranks."""
        return sum(count * self._variables[name].row_bytes for name, count in self.rows.items())

    @property
    def is_full(self) -> bool:
        """If so, it must be written before the next step."""
        return self.size > _PENDING_BYTES

    def add_series(self, series: Mapping[str, np.ndarray]) -> None:
        """Rows that are the same on all ranks."""
        for name, values in series.items():
            self.rows[name] += len(values)
            if self._comm.rank == 0 and len(values):
                self._series.setdefault(name, []).append(values)

    def add_frame(self, dim: str, step: int, shares: Shares) -> None:
        """One row of each variable on `dim`. A frame that fills this is made only while it is written."""
        row = self.rows[dim]
        self.rows.update(name for name, each in self._variables.items() if each.dims[0] == dim != name)
        self.add_series({dim: np.array([step])})
        rounds = as_rounds(shares, lambda name, first, values: Piece(name, (row, first), values[None]))
        if self.is_full:
            self._unmade.append(rounds)
        else:
            self._frames += itertools.chain.from_iterable(rounds)

    def rounds(self, before: Mapping[str, int] | None = None) -> Iterator[list[Piece]]:
        """`before` counts the rows of each variable that go ahead of these in the part."""
        series = [Piece(name, (0,), np.concatenate(values)) for name, values in self._series.items()]
        return map(partial(_moved, before or {}), itertools.chain([series + self._frames], *self._unmade))


def as_rounds(shares: Shares, piece: Callable[[str, int, np.ndarray], Piece]) -> Iterator[list[Piece]]:
    # Unlike a generator, this keeps no hold on one round's arrays while the next are made.
    return itertools.starmap(
        lambda first, arrays: [piece(name, first, arrays[name]) for name in arrays], shares
    )


def _moved(before: Mapping[str, int], pieces: list[Piece]) -> list[Piece]:
    return [
        Piece(name, (row + before.get(name, 0), *inner), values) for name, (row, *inner), values in pieces
    ]
