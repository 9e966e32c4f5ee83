"""The order of a step."""

from collections import defaultdict

import numpy as np

from hpcflock.compiler.kernel import Stage
from hpcflock.compiler.tracing import Inputs, Rule
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.halo_exchange import SendBuffer
from hpcflock.domain.messages import MpiLibrary
from hpcflock.integrate.center import Center, centering
from hpcflock.integrate.grids import Grids
from hpcflock.integrate.sampling import Sampled, take_sample
from hpcflock.integrate.schedules import Schedules, follow_clock
from hpcflock.integrate.sequences import ChunkSequence, StageSequence, run_stages, run_steps, update_in_chunks
from hpcflock.integrate.update import Noise, draw_noise, predict, respond, start_particles
from hpcflock.integrate.velocities import Velocities, find_velocities
from hpcflock.models.base import Model, has_plain_velocity
from hpcflock.neighbors.cell_list import exchange_stages
from hpcflock.neighbors.search import Search
from hpcflock.neighbors.structure_of_arrays import Columns
from hpcflock.neighbors.sums import Sums
from hpcflock.particles.data import ParticleData


class Step:
    """The kernels of one rule, compiled or loaded from the cache, and bound to the workspace of one swarm."""

    def __init__(self, workspace: Workspace, model: Model, grids: Grids) -> None:
        """The workspace has the rule, the geometry, the MPI library, and what is sampled."""
        self._workspace, self._grids, rule = workspace, grids, workspace.rule
        self._first_rule = rule.first_sum
        reads_step = rule.reads_step or (self._first_rule and self._first_rule.reads_step)
        timing = [workspace.stage(follow_clock)] if reads_step or workspace[Schedules].count else []
        self._starting = [*timing, workspace.stage(start_particles)]
        self._evaluating = [] if has_plain_velocity(model) else [*timing, workspace.stage(find_velocities)]
        self._preparing, self._sampling = list(timing), []
        if type(model).before_search is not Model.before_search:
            self._preparing += [*centering(workspace, "before_search"), workspace.stage(predict)]
        self._tracking = [stage for tracker in rule.trackers for stage in tracker.stages(workspace)]
        if workspace[Sampled]:
            self._sampling = [
                *timing,
                *centering(workspace, "order", "observe"),
                workspace.stage(take_sample),
            ]
        self._seconds_before = defaultdict[str, float](float)

    @property
    def needs_cell_list(self) -> bool:
        """Whether a stage besides the search's own relies on the sort of each step."""
        return bool(self._tracking)

    def use(self, search: Search) -> None:
        """Put the step together around a neighbour search."""
        workspace, rule = self._workspace, self._workspace.rule
        self._seconds_before = self._seconds()
        # A first sum is a whole pass of its own. The next halo exchange then carries what it has set.
        first_sum = self._pass(search, self._first_rule, steps=0) if self._first_rule else []
        *self._ordering, updating = self._pass(search, rule, steps=1)
        stages = [*self._preparing, *first_sum, *self._ordering, *self._tracking, updating]
        stages += [*self._grids.stages, *self._sampling]
        workspace.add(StageSequence(stages, stopwatch=workspace[MpiLibrary].wtime))
        self.run_until, _ = workspace.stages(run_steps, run_stages)

    def _pass(self, search: Search, rule: Rule, steps: int) -> list[Stage]:
        """Exchange the halo and sort. The last stage sums and responds, chunk by chunk."""
        workspace = self._workspace
        workspace.add(rule, Sums(rule.contact_sums.stop), Noise(rule.draws))
        finding = search.stages(workspace)
        responding = workspace.stages(draw_noise, respond)
        workspace.add(ChunkSequence([*finding.summing, *responding], chunk=finding.chunk, steps=steps))
        return [
            *centering(workspace, "contribution", "contact", "respond"),
            *(finding.exchange or exchange_stages(workspace)),
            *finding.ordering,
            workspace.stage(update_in_chunks),
        ]

    def start(self) -> None:
        self._run(self._starting)

    def motions(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Velocities and speeds at the clock's step, for a model whose velocity is not plain."""
        found = self._workspace[Velocities]
        found.load(records, self._workspace.rule.layout.dimensions)
        self._run(self._evaluating)
        *components, speeds = found.components[:, : len(records)]
        return np.column_stack(components), speeds

    def order_rows(self) -> None:
        """Go as far as the neighbour search."""
        self._run(self._ordering)

    def take_sample(self) -> None:
        self._run(self._sampling)

    def seconds_waiting(self) -> float:
        """The stages are timed only on ranks."""
        return sum(self._seconds()[name] for name in ("await_halo", "await_totals"))

    def seconds_exchanging(self) -> float:
        of_particles = ("pack_halo", "repack_halo", "send_halo", "receive_halo", "bin_halo")
        return sum(
            self._seconds()[name] for name in (*of_particles, "collect_deposits", "copy_to_ghost_cells")
        )

    def _seconds(self) -> defaultdict[str, float]:
        seconds, step = self._seconds_before.copy(), self._workspace.get(StageSequence)
        for stage, spent in zip(step.stages, step.seconds.tolist(), strict=True) if step else ():
            seconds[stage.name] += spent
        return seconds

    def _run(self, stages: list[Stage]) -> None:
        self._workspace.run(self._workspace.stage(run_stages, {StageSequence: StageSequence(stages)}))


def add_groups(workspace: Workspace) -> None:
    """Those that every step has, and whose size the rule sets."""
    rule, layout = workspace.rule, workspace.rule.layout
    schedules = rule.schedules
    workspace[Inputs].parameters = np.array([schedule.values[0] for schedule in schedules], np.float32)
    workspace[Inputs].position_sums = workspace[Center].total
    workspace.add(
        layout,
        Schedules(schedules),
        ParticleData(words=layout.words, id_word=layout.slots["id"].first),
        Columns(layout.words),
        SendBuffer(layout.words),
    )
