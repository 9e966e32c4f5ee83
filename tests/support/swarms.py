"""Running a bare rule, with no job around it."""

import numpy as np

from hpcflock.boundaries.open import Open
from hpcflock.boundaries.periodic import Periodic
from hpcflock.domain.communicator import Communicator
from hpcflock.engine.frames import particles_by_id
from hpcflock.initial.start import load_share
from hpcflock.integrate.swarm import Swarm
from hpcflock.models.layout import record_layout
from hpcflock.particles.space import Space


def after_one_step(model, dimensions, count, *, box=None, step=0, stream=bytes(16), **arrays):
    """By default the particles lie apart in open space, heading along x."""
    layout = record_layout(dimensions, tuple(model.state.items()))
    swarm = Swarm(
        model,
        layout,
        Space(dimensions, box, 1.0, Periodic() if box else Open()),
        count,
        Communicator(),
        stream,
    )
    swarm.step = step
    along_x = np.tile(np.eye(dimensions)[0], (count, 1))
    load_share(swarm, {"position": along_x * 2 * np.arange(count)[:, None], "heading": along_x, **arrays})
    swarm.advance(1)
    return particles_by_id(swarm, ["position", "heading", *model.state])
