"""Between rows of words and named arrays."""

from collections.abc import Iterable, Mapping

import numpy as np

from hpcflock.models.layout import Layout
from hpcflock.particles.space import Space
from hpcflock.rules.elements import FIXED_ONE

_STORED_AS = {"position": np.int64, "direction": np.int32, "vector": np.float32}
_SINGLE = {"number": np.float32, "bits": np.int32}


def column(layout: Layout, records: np.ndarray, name: str) -> np.ndarray:
    """A view of one quantity, as it is stored."""
    slot = layout.slots[name]
    if slot.kind in _SINGLE:
        return records[:, slot.first].view(_SINGLE[slot.kind])
    return records[:, slot.first : slot.first + slot.words].view(_STORED_AS[slot.kind])


def _image_name(name: str) -> str:
    return "image" if name == "position" else f"{name}_image"


def decode(layout: Layout, space: Space, records: np.ndarray, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Arrays from which `encode` restores every bit."""
    arrays = {}
    for name in names:
        stored, kind = column(layout, records, name), layout.slots[name].kind
        if kind == "position":
            arrays[name], image = space.decode(stored)
            if space.box:
                arrays[_image_name(name)] = image
        else:
            arrays[name] = (
                stored.astype(np.float32) / np.float32(FIXED_ONE) if kind == "direction" else stored
            )
    return arrays


def encode(layout: Layout, space: Space, records: np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
    for name in layout.slots.keys() & arrays.keys():
        values, kind = arrays[name], layout.slots[name].kind
        if kind == "position":
            values = space.encode(values, arrays.get(_image_name(name), 0))
        column(layout, records, name)[:] = np.rint(values * FIXED_ONE) if kind == "direction" else values
