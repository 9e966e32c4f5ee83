"""Output that waits in memory for its part."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.storage.drivers import Piece
from hpcflock.storage.manifest import Variable


class Pending:
    def __init__(self, variables: dict[str, Variable], comm: Communicator) -> None:
        self._variables, self._comm = variables, comm
        self.rows = Counter[str]()
        self._series: dict[str, list[np.ndarray]] = {}
        self._frames: list[Piece] = []

    @property
    def size(self) -> int:
        """Bytes over all ranks."""
        return sum(count * self._variables[name].row_bytes for name, count in self.rows.items())

    def add_series(self, series: Mapping[str, np.ndarray]) -> None:
        """Rows that are the same on all ranks."""
        for name, values in series.items():
            self.rows[name] += len(values)
            if self._comm.rank == 0 and len(values):
                self._series.setdefault(name, []).append(values)

    def add_frame(self, dim: str, step: int, shares: Mapping[str, np.ndarray]) -> None:
        """One row of each variable, of which this rank has its share."""
        self.add_series({dim: np.array([step])})
        for name, values in shares.items():
            first = self._comm.share(self._variables[name].row_shape[0]).start
            self._frames.append(Piece(name, (self.rows[name], first), values[None]))
            self.rows[name] += 1

    def pieces(self, before: Mapping[str, int] | None = None) -> Iterator[Piece]:
        """`before` counts the rows of each variable that go ahead of these in the part."""
        series = (Piece(name, (0,), np.concatenate(values)) for name, values in self._series.items())
        for name, (row, *inner), values in (*series, *self._frames):
            yield Piece(name, (row + (before or {}).get(name, 0), *inner), values)
