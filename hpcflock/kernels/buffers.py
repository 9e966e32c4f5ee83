"""The arrays that a workspace points to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcflock.kernels.cache import Kernel, compiled
from hpcflock.kernels.sorting import RADIX_BITS
from hpcflock.kernels.workspace import GONE, LANES, MOST_SUMS, SUMS_STRIDE, UNROUTED, WORKSPACE

# Per row. Zeroed pages take no memory until a kernel uses them, and most runs use few of these.
_SCRATCH = {"wide_keys": np.int64, "spare_wide_keys": np.int64, "order": np.int32, "spare_order": np.int32}
_PAGE = 4096


class Buffers:
    def __init__(self, words: int, scratch_words: dict[str, int]) -> None:
        """`scratch_words` names further arrays that grow with the rows, and their words per row."""
        self._block = np.zeros(1, WORKSPACE)
        self._address = self._block.ctypes.data
        self._arrays: dict[str, np.ndarray] = {}
        self._scratch_words = scratch_words
        self.ws: Any = self._block[0]
        self.ws["words"] = words
        self.allocate("sums", MOST_SUMS * SUMS_STRIDE, np.float32)
        self.allocate("current", (0, words), np.int32)
        self.allocate("keys", 0, np.int32)
        self.allocate("pending", 0, np.int32)
        self.reserve_cells(0)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    @property
    def count(self) -> int:
        return int(self.ws["count"])

    def run(self, kernel: Kernel | Callable[[int, int, int], int], a: int = 0, b: int = 0) -> int:
        return (kernel if isinstance(kernel, Kernel) else compiled(kernel)).call(self._address, a, b)

    def allocate(self, name: str, shape: Any, dtype: Any) -> np.ndarray:
        """Zeroed, and aligned so that no record straddles two cache lines."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        memory = np.zeros(size + _PAGE, np.uint8)
        # Half a page apart, loads from one array are not mistaken for stores to the other.
        first = (_PAGE // 2 * (name == "sorted") - memory.ctypes.data) % _PAGE
        return self._attach(name, memory[first : first + size].view(dtype).reshape(shape))

    def reserve(self, rows: int) -> None:
        """Make room. What `sorted` held is lost if the arrays grow."""
        if rows <= self.ws["capacity"] and "sorted" in self._arrays:
            return
        self.ws["capacity"] = capacity = rows + rows // 8 + 256
        # Vector kernels read and write whole groups of lanes, and look one group ahead.
        padded = capacity + 2 * LANES
        self.allocate("sorted", (padded, self.ws["words"]), np.int32)
        for name, dtype in _SCRATCH.items():
            self.allocate(name, padded, dtype)
        for name, words in self._scratch_words.items():
            self.allocate(name, padded * words, np.int32)
        for name, used in [("current", self.count), ("keys", self.count), ("pending", self.ws["leaving"])]:
            old = self[name]
            self.allocate(name, (padded, *old.shape[1:]), old.dtype)[:used] = old[:used]

    def reserve_cells(self, cells: int) -> None:
        if cells > self.ws["most_cells"] or "starts" not in self._arrays:
            self.ws["most_cells"] = cells = max(cells, 2 << RADIX_BITS)
            # The counting sort counts the rows that are gone just before the start.
            self._attach("starts", np.zeros(cells + 2, np.int32)[1:])

    def replace_rows(self, count: int) -> np.ndarray:
        """Drop all rows. Gives as many new ones to fill."""
        self.ws["count"] = 0
        self.reserve(count)
        self.ws["count"] = count
        self["keys"][:count] = UNROUTED
        return self["current"][:count]

    def present(self, rows: slice = slice(None)) -> np.ndarray:
        """Between steps: which of these rows of `current` hold this rank's particles."""
        first, stop, _ = rows.indices(self.count)
        return first + np.flatnonzero(self["keys"][first:stop] != GONE)

    def _attach(self, name: str, array: np.ndarray) -> np.ndarray:
        self._arrays[name] = array
        self.ws[name] = array.ctypes.data
        return array
