"""Snapshots and coarse-grained fields, each rank getting one contiguous share of the result."""

import math

import numpy as np

from hpcflock.domain.collectives import deliver
from hpcflock.grids.grid import tiling
from hpcflock.integrate.swarm import Swarm
from hpcflock.particles.records import column
from hpcflock.rules.elements import FIXED_ONE


def particles_by_id(swarm: Swarm, names: list[str]) -> dict[str, np.ndarray]:
    layout, share = swarm.layout, swarm.comm.share(swarm.particles)
    examples = swarm.decode(swarm.records(slice(0)), names)
    result = {
        name: np.empty((share.stop - share.start, *example.shape[1:]), example.dtype)
        for name, example in examples.items()
    }
    for piece in swarm.pieces():
        records = deliver(swarm.comm, piece, column(layout, piece, "id"), swarm.particles)
        places = column(layout, records, "id").astype(np.intp) - share.start
        for name, values in swarm.decode(records, names).items():
            _as_items(result[name])[places] = _as_items(np.ascontiguousarray(values))
    return result


def _as_items(rows: np.ndarray) -> np.ndarray:
    # NumPy scatters whole items several times faster than short rows.
    return rows.reshape(-1).view(f"V{rows.itemsize * math.prod(rows.shape[1:])}")


class FieldGrid:
    """The cells on which the particles are coarse-grained."""

    def __init__(self, box: tuple[float, ...], cell: float) -> None:
        self._shape = tiling(box, cell)
        self._widths = np.array(box) / self._shape
        self.coordinates = {
            name: (np.arange(cells) + 0.5) * width
            for name, cells, width in zip("xyz", self._shape, self._widths, strict=False)
        }

    def deposit(self, swarm: Swarm, nominal_speed: float) -> dict[str, np.ndarray]:
        """Particles and their summed velocity, per volume."""
        layout, share = swarm.layout, swarm.comm.share(self._shape[0])
        slab, per_slice = (share.stop - share.start, *self._shape[1:]), math.prod(self._shape[1:])
        sums = np.zeros((1 + len(slab), math.prod(slab)), np.int64)
        speed_unit = (nominal_speed or 1) if "speed" in layout.slots or swarm.motions else nominal_speed
        for piece in swarm.pieces():
            position, _ = swarm.space.decode(column(layout, piece, "position"))
            along = tuple((position / self._widths).astype(np.int64).T)
            cells = np.ravel_multi_index(along, self._shape, mode="clip")
            velocity = column(layout, piece, "heading")
            if swarm.motions:
                velocity = np.rint(
                    swarm.motions(piece)[0].astype(np.float64) * FIXED_ONE / speed_unit
                ).astype(np.int64)
            elif "speed" in layout.slots:
                speeds = column(layout, piece, "speed").astype(np.float64) / speed_unit
                velocity = np.rint(velocity * speeds[:, None]).astype(np.int64)
            rows = deliver(swarm.comm, np.column_stack([cells, velocity]), cells // per_slice, self._shape[0])
            places = rows[:, 0] - share.start * per_slice
            for total, terms in zip(sums, [1, *rows[:, 1:].T], strict=True):
                np.add.at(total, places, terms)
        volume = self._widths.prod()
        return {
            "density": (sums[0] / volume).reshape(slab).astype(np.float32),
            "momentum": (sums[1:].T * (speed_unit / FIXED_ONE / volume))
            .reshape(*slab, len(slab))
            .astype("f4", "C"),
        }
