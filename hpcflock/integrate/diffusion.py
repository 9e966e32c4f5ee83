"""The kernels that change a grid: the particles' deposits, and then decay and diffusion."""

from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.grids import (
    BAD_DEPOSIT,
    DEPOSIT_ONE,
    LARGEST_DEPOSIT,
    LONG_OFFSET,
    GridWindow,
    opening,
)
from hpcflock.compiler.groups import Float64s, Integer, PerAxis, Real, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover
from hpcflock.domain.grid_halo import LARGEST_SUM
from hpcflock.particles.failures import Failures, fail_where
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value

_WIDTH = 8
# Smaller values become zero. They would sink into the subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-200


class ChangingWindow(GridWindow):
    following: Float64s  # becomes `values` after a part of the diffusion
    first_owned: Integer  # as an index
    owned: PerAxis  # how many cells; 1 along an axis that the space lacks
    per_volume: Real  # of a cell
    survival: Real  # the share that outlasts a step
    flow: Float64s  # by axis: the share of a difference that flows in one part


class Lattice(NamedTuple):
    dimensions: int
    has_obstacles: bool


def write_deposits(emit: Emitter, me: Mover, counts: Value, failures: Failures) -> None:
    """Do what a rule has asked of grids, in the lanes that count."""
    lanes = counts.lanes
    for is_long in me._long_offsets:
        fail_where(emit, failures, counts & is_long, LONG_OFFSET)
    for amount, deposits, index, distances, shares in me._deposits:
        fits = abs(amount) <= LARGEST_DEPOSIT
        fail_where(emit, failures, counts & ~fits, BAD_DEPOSIT)
        indices, amounts = emit.scratch(lanes, INT32), emit.scratch(lanes * len(shares), INT64)
        indices[0] = index
        for corner, share in enumerate(shares):
            amounts[corner * lanes] = (counts & fits).select(share, 0)
        # Its sign tells whether any sum was too large.
        shifted_sums = Variable(emit.constant(0))
        with emit.loop(0, lanes) as lane:
            first = indices[lane].to(INT64)
            for corner, distance in enumerate(distances):
                cell = first + distance.to(INT64)
                deposits[cell] = total = deposits[cell] + amounts[corner * lanes + lane]
                shifted_sums.value |= total + LARGEST_SUM
        with emit.when(shifted_sums.value < 0, likely=False):
            failures.bits |= BAD_DEPOSIT


@kernel
def absorb_and_decay(emit: Emitter, window: Writes[ChangingWindow]) -> None:
    values, deposits, survival = window.values, window.deposits, window.survival
    unit = window.per_volume * (1 / DEPOSIT_ONE)
    with emit.loop(0, window.strides[2] * window.size[2], _WIDTH) as cell:
        value = deposits.load(cell, _WIDTH).to(FLOAT64).fused(unit, values.load(cell, _WIDTH)) * survival
        values[cell] = (abs(value) < _NEGLIGIBLE).select(0, value)
        deposits[cell] = emit.constant(0, INT64, _WIDTH)


@kernel
def diffuse(emit: Emitter, lattice: Lattice, window: Writes[ChangingWindow]) -> None:
    """One explicit part, from `values` to `following`. A line may run on into ghost cells, or later lines."""
    values, length, first = window.values, window.owned[0], window.first_owned
    strides = [window.strides[axis] for axis in range(3)]
    flows = [window.flow[axis] for axis in range(lattice.dimensions)]
    with emit.loop(0, window.owned[2]) as z, emit.loop(0, window.owned[1]) as y:
        start = first + z * strides[2] + y * strides[1]
        with emit.loop(start, start + length, _WIDTH) as cell:
            new = own = values.load(cell, _WIDTH)
            for axis, flow in enumerate(flows):
                gains = {step: values.load(cell + step * strides[axis], _WIDTH) - own for step in (-1, 1)}
                if lattice.has_obstacles:
                    bits = window.openings.load(cell, _WIDTH)
                    gains = {step: (bits & opening(axis, step) != 0).select(gains[step], 0) for step in gains}
                new = (gains[-1] + gains[1]).fused(flow, new)
            window.following[cell] = new


@kernel
def take_following(window: Writes[ChangingWindow]) -> None:
    window.values, window.following = window.following, window.values
