"""All within the radius, summed straight from the cell list.

A SIMD vector holds a tile: a block of eight particles against one or two candidates.
"""

from collections.abc import Callable
from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter, all_of, square_of
from hpcflock.compiler.formats import Geometry, is_minimum_image, joined, period_or
from hpcflock.compiler.groups import Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Register, Workspace
from hpcflock.fixed_point import RADIUS
from hpcflock.models.trace import RuleTrace
from hpcflock.neighbors.cell_list import CellListSearch
from hpcflock.neighbors.prefilter import Prefilter
from hpcflock.neighbors.search import FIRST_REVIEW, Search, Stages
from hpcflock.neighbors.stencils import BLOCK, BLOCK_BITS, Runs, Stencils, each_range, find_stencils
from hpcflock.neighbors.structure_of_arrays import Columns, column_place, column_word, fill_columns
from hpcflock.neighbors.sums import SAFE_TERMS, Accumulator, Sums
from hpcflock.neighbors.verlet_list import MOST_NEIGHBORS, SKIN, VerletList, verlet_stages
from hpcflock.particles.failures import Failures
from hpcflock.rules.elements import FLOAT32, INT32
from hpcflock.rules.functions import minimum
from hpcflock.rules.neighborhoods import Metric
from hpcflock.rules.values import Value

Words = Callable[[int], Value]

_TILES_PER_RUN = 2
# In steps. A Verlet list that lasts fewer costs more than it saves.
_SHORTEST_LIFE = 12


class Tiling(NamedTuple):
    lanes: int  # of one register
    is_narrow: bool  # several images of one particle can be within the radius


def is_really_near(geometry: Geometry, dimensions: int, one: Words, other: Words) -> Value:
    """Whether the difference of the low words is that of the positions."""

    def position(word: Words, axis: int) -> Value:
        return joined(word(2 * axis), word(2 * axis + 1)) & geometry.local_mask[axis]

    gaps = (position(other, axis) - position(one, axis) for axis in range(dimensions))
    return all_of((gap + (1 << 30)).is_below(1 << 31) for gap in gaps)


@kernel
def sum_within_radius(
    emit: Emitter,
    rule: Rule,
    tiling: Tiling,
    geometry: Geometry,
    inputs: Inputs,
    columns: Columns,
    stencils: Stencils,
    sums: Writes[Sums],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    width = tiling.lanes // BLOCK
    trace, run = Trace(emit, rule, geometry, inputs, tiling.lanes), _TILES_PER_RUN * width
    periods = [minimum(period_or(period, 4 * RADIUS), 4 * RADIUS).to(INT32) for period in trace.periods]
    # Read at the right place, this gives the lanes past the end of a range a limit that nobody is within.
    limits = emit.table([float(RADIUS**2)] * run + [-1.0] * run, FLOAT32)
    prefilter = Prefilter(emit, SAFE_TERMS) if rule.layout.dimensions == 3 else None
    blocks = (stop - first + (BLOCK - 1)) >> BLOCK_BITS
    runs = Runs(emit, stencils, blocks, tiling.lanes if prefilter else run, SAFE_TERMS)

    def consecutive(entry: Value, skipped: int = 0) -> Words:
        return lambda word: columns.words.repeated(column_place(columns, word, entry) + skipped, width, BLOCK)

    # Were this a constant, LLVM would turn two loads, one of them masked, into slower shuffles.
    is_second = emit.constants([lane % width for lane in range(trace.lanes)]) >= minimum(
        stencils.lines, 1
    ).to(INT32)

    def scattered(entries: list[Value]) -> Words:
        def word(index: int) -> Value:
            one, *other = (column_word(columns, index, entry, 0).spread(trace.lanes) for entry in entries)
            return is_second.select(*other, one) if other else one

        return word

    def add_tile(
        total: Accumulator, me: Words, other: Words, place: Value | int, is_far: bool = False
    ) -> None:
        exact = [other(2 * axis) - me(2 * axis) for axis in trace.axes]
        offset = [part.to(FLOAT32) for part in exact]
        counts = square_of(offset) <= limits.repeated(place, width, BLOCK)
        if tiling.is_narrow:
            counts &= all_of(map(is_minimum_image, exact, periods))
        if is_far:
            counts &= is_really_near(geometry, len(trace.axes), me, other)
        total.add(trace.contributions(trace.particle(me), trace.neighbor(other, lambda: offset)), counts)

    def add_run(total: Accumulator, me: Words, start: Value, lacking: Value, is_far: bool = False) -> None:
        for skipped in range(0, run, width):
            add_tile(total, me, consecutive(start, skipped), lacking + skipped, is_far)

    def sum_block(entry: Value, block: Value, *, is_far: bool, is_crowded: bool) -> None:
        spread = [lane // width for lane in range(trace.lanes)]
        words = [column_word(columns, word, entry, BLOCK).pick(spread) for word in range(rule.layout.words)]
        total, me = Accumulator(trace), words.__getitem__
        if is_crowded:
            with (
                each_range(emit, stencils, block) as ends,
                total.pieces(*ends) as (start, end),
                emit.loop(start, end, run) as candidate,
            ):
                add_run(total, me, candidate, run - minimum(end - candidate, run), is_far)
        elif prefilter:
            members = [column_word(columns, len(words), entry + member, 0) for member in range(BLOCK)]
            with runs.of(block) as (start, lacking):
                prefilter.offer(
                    members, column_word(columns, len(words), start, tiling.lanes), start, lacking
                )
            with prefilter.emptied(width) as (entries, left):
                add_tile(total, me, scattered(entries), run - minimum(left, run) if width > 1 else 0)
        else:
            with runs.of(block) as (start, lacking):
                add_run(total, me, start, lacking)
        total.store(sums, entry - first, BLOCK, me(rule.layout.slots["id"].first) >= 0, failures)

    with emit.loop(first, stop, BLOCK) as entry:
        block = (entry - first) >> BLOCK_BITS
        with emit.either(stencils.is_far[block] != 0, likely=False) as (far, near):
            with far:
                sum_block(entry, block, is_far=True, is_crowded=True)
            with near, emit.either(stencils.candidates[block] > SAFE_TERMS) as (crowded, usual):
                with crowded:
                    sum_block(entry, block, is_far=False, is_crowded=True)
                with usual:
                    sum_block(entry, block, is_far=False, is_crowded=False)


class MetricSearch(CellListSearch):
    neighborhood = Metric
    # The steps until a Verlet list is tried again, after it did not pay.
    patience = FIRST_REVIEW

    def bytes_per_particle(self, trace: RuleTrace) -> int:
        # In open space the cells may be too many to count, and are sorted by wide keys.
        sorting = 40 + 64 * (not trace.setting.boundary.has_box)
        return sorting + 4 * (MOST_NEIGHBORS + 6) * self._may_keep_list(trace)

    def _may_keep_list(self, trace: RuleTrace) -> bool:
        """A sum that reads no offset is so cheap that a list is not worth its memory."""
        scales = trace.model.scales()
        usual_move = scales.top_speed * scales.time_step / self.radius
        return trace.reads_offsets and usual_move * _SHORTEST_LIFE < SKIN / RADIUS

    def review(self, workspace: Workspace) -> tuple[Search, float]:
        is_narrow = any(0 < period < 8 * RADIUS for period in workspace[Geometry].period)
        if is_narrow or not self._may_keep_list(workspace.rule.trace):
            return super().review(workspace)
        workspace.add(VerletList())
        return VerletSearch(self), FIRST_REVIEW

    def stages(self, workspace: Workspace) -> Stages:
        is_narrow = any(0 < period <= 2 * RADIUS for period in workspace[Geometry].period)
        workspace.add(Tiling(workspace[Register].lanes, is_narrow))
        return Stages(
            self.sorting(workspace), workspace.stages(find_stencils, fill_columns, sum_within_radius)
        )


class VerletSearch(MetricSearch):
    """It takes over from a `MetricSearch`, and hands back when its lists do not last."""

    reach = 1 + SKIN / RADIUS

    def __init__(self, plain: MetricSearch) -> None:
        super().__init__(plain.among, plain.particles)
        self._plain, self._steps = plain, FIRST_REVIEW

    def stages(self, workspace: Workspace) -> Stages:
        return verlet_stages(workspace, super().stages(workspace))

    def review(self, workspace: Workspace) -> tuple[Search, float]:
        verlet = workspace[VerletList]
        if verlet.rebuilds * _SHORTEST_LIFE > self._steps:
            workspace.add(VerletList())
            self._plain.patience *= 4
            return self._plain, 16 * self._plain.patience
        verlet.rebuilds, self._steps = 0, 4 * FIRST_REVIEW
        return self, self._steps
