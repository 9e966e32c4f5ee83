"""Velocities for output, where they are more than a stored or constant speed times the heading."""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float32s, Group, Int32s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.particles.data import LANES
from hpcflock.particles.transposing import load_words


class Velocities(Group):
    count: Integer  # in whole groups of lanes
    records: Int32s
    components: Float32s  # by row: for each axis, and then the speeds

    def load(self, records: np.ndarray, dimensions: int) -> None:
        self.records = np.pad(records, ((0, -len(records) % LANES), (0, 0)))
        self.count = len(self.records)
        self.components = np.zeros((dimensions + 1, self.count), np.float32)


@kernel
def find_velocities(
    emit: Emitter, rule: Rule, geometry: Geometry, inputs: Inputs, found: Writes[Velocities]
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    with emit.loop(0, found.count, LANES) as row:
        words = load_words(found.records, [row + lane for lane in range(LANES)], rule.layout.words)
        me = trace.particle(words.__getitem__)
        for index, component in enumerate(trace.numbers([me.velocity, trace.motion(me)[1]])):
            found.components[index * found.count + row] = component
