"""A binary heap, for taking things in the order of their distance."""

import numpy as np

from hpcflock.compiler.groups import Float64s, Growing, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel


class Heap(Growing):
    count: Integer
    keys: Float64s
    items: Int64s

    def allocate(self) -> None:
        self.keys, self.items = np.zeros(self.capacity), np.zeros(self.capacity, np.int64)


@kernel
def _rise(heap: Writes[Heap], place: int, key: float, item: int) -> None:
    while place > 0 and heap.keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        heap.keys[place], heap.items[place], place = heap.keys[parent], heap.items[parent], parent
    heap.keys[place], heap.items[place] = key, item


@kernel
def push(heap: Writes[Heap], key: float, item: int) -> None:
    """A full heap drops the item, and wants room."""
    if heap.count == heap.capacity:
        heap.wanted = 2 * heap.capacity + 1
    else:
        heap.count += 1
        _rise(heap, heap.count - 1, key, item)


@kernel
def pop(heap: Writes[Heap]) -> int:
    """The item with the lowest key."""
    item, place = heap.items[0], 0
    heap.count = last = heap.count - 1
    while 2 * place + 1 < last:
        child = 2 * place + 1 + (heap.keys[2 * place + 2] < heap.keys[2 * place + 1])
        heap.keys[place], heap.items[place], place = heap.keys[child], heap.items[child], child
    _rise(heap, place, heap.keys[last], heap.items[last])
    return item
