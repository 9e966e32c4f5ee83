"""Running a bare rule, with no job around it."""

import numpy as np

from hpcflock.engine.frames import particles_by_id
from hpcflock.engine.space import Space
from hpcflock.engine.starts import load_share
from hpcflock.engine.swarm import Swarm
from hpcflock.models.layout import record_layout
from hpcflock.parallel.communicator import Communicator


def after_one_step(model, dimensions, count, *, box=None, step=0, stream=bytes(16), **arrays):
    """By default the particles lie apart in open space, heading along x."""
    layout = record_layout(dimensions, tuple(model.state.items()))
    swarm = Swarm(model, layout, Space(dimensions, box, 1.0), count, Communicator(), stream)
    swarm.step = step
    along_x = np.tile(np.eye(dimensions)[0], (count, 1))
    load_share(swarm, {"position": along_x * 2 * np.arange(count)[:, None], "heading": along_x, **arrays})
    swarm.advance(1)
    return particles_by_id(swarm, ["position", "heading", *model.state])
