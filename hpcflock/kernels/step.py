"""The order of a step."""

import numpy as np

from hpcflock.compiler.cache import processor_features
from hpcflock.compiler.formats import RADIUS, Geometry
from hpcflock.compiler.kernel import Stage
from hpcflock.compiler.tracing import Inputs, Rule, parameter_schedules
from hpcflock.kernels import contacts, messages, responding, routing, totals
from hpcflock.kernels.metric import Tiling
from hpcflock.kernels.parts import Parts
from hpcflock.kernels.schedules import Schedules, follow_clock
from hpcflock.kernels.searches import SEARCHES
from hpcflock.kernels.sequences import Sequence, Update, run_stages, run_steps, update_in_chunks
from hpcflock.kernels.state import Rows
from hpcflock.kernels.sums import Sums
from hpcflock.kernels.velocities import Velocities, find_velocities
from hpcflock.kernels.window import Window
from hpcflock.models.base import Model, has_plain_velocity
from hpcflock.models.trackers import MET_WORDS


class Step:
    """The kernels of one rule, compiled or loaded from the cache, and bound to the parts of one swarm."""

    def __init__(self, parts: Parts, rule: Rule, model: Model, sampled: totals.SampledParts) -> None:
        """`parts` has the geometry, the MPI library and the inputs that no step changes."""
        self._parts, particles = parts, parts.particles
        _add_parts(parts, rule, model, sampled)
        search = SEARCHES[rule.search](parts, model.neighborhood(particles))
        self.halo = search.halo
        responses = parts.stages(responding.draw_noise, responding.respond)
        parts.add(Update([*search.summing, *responses], chunk=search.chunk))
        self._timing = [parts.stage(follow_clock)] if rule.reads_step or parts[Schedules].count else []
        self._starting = [*self._timing, parts.stage(responding.start)]
        self._evaluating = [] if has_plain_velocity(model) else [*self._timing, parts.stage(find_velocities)]

        predicts = type(model).before_search is not Model.before_search
        predicting = [*self._centering("before_search"), parts.stage(responding.predict)] if predicts else []
        routing_stages = parts.stages(
            routing.post_rows,
            messages.send_rows,
            messages.await_rows,
            messages.receive_rows,
            routing.settle_rows,
        )
        self._ordering = [
            *self._centering("contribution", "contact", "respond"),
            *routing_stages,
            *search.ordering,
        ]
        meeting = [parts.stage(contacts.meet_tagged)] if MET_WORDS[0] in rule.layout.slots else []
        self._sampling = []
        if any(sampled):
            centering = self._centering("order", *["observe"] * bool(sampled.means))
            self._sampling = [*self._timing, *centering, parts.stage(totals.take_sample)]
        stages = [
            *self._timing,
            *predicting,
            *self._ordering,
            *meeting,
            parts.stage(update_in_chunks),
            *self._sampling,
        ]
        parts.add(Sequence(stages, stopwatch=parts[messages.Library].wtime))
        self.run_until, _ = parts.stages(run_steps, run_stages)

    def start(self) -> None:
        self._run(self._starting)

    def motions(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Velocities and speeds at the clock's step, for a model whose velocity is not plain."""
        found = self._parts[Velocities]
        found.load(records, self._parts.rule.layout.dimensions)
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
        return self._seconds_in({"await_rows", "await_totals"})

    def seconds_exchanging(self) -> float:
        return self._seconds_in({"post_rows", "send_rows", "receive_rows", "settle_rows"})

    def _seconds_in(self, names: set[str]) -> float:
        step = self._parts[Sequence]
        return float(step.seconds[[stage.name in names for stage in step.stages]].sum())

    def _run(self, stages: list[Stage]) -> None:
        self._parts.run(self._parts.stage(run_stages, {Sequence: Sequence(stages)}))

    def _centering(self, *methods: str) -> list[Stage]:
        if self._parts.rule.centered.isdisjoint(methods):
            return []
        return [self._parts.stage(totals.add_positions), self._parts.reduction(totals.Center)]


def _add_parts(parts: Parts, rule: Rule, model: Model, sampled: totals.SampledParts) -> None:
    layout, periods = rule.layout, parts[Geometry].period[: rule.layout.dimensions]
    schedules = [schedule for each in parameter_schedules(model).values() for schedule in each]
    parts[Inputs].parameters = np.array([schedule.values[0] for schedule in schedules], np.float32)
    parts[Inputs].position_sums = parts[totals.Center].total
    parts.add(
        rule,
        layout,
        sampled,
        Tiling(
            16 if "+avx512f" in processor_features() else 8,
            any(0 < period <= 2 * RADIUS for period in periods),
        ),
        Schedules(schedules),
        Rows(words=layout.words, id_word=layout.slots["id"].first),
        Window(layout.words),
        routing.Outbox(layout.words),
        Sums(rule.contact_sums.stop),
        responding.Noise(rule.draws),
    )
    if MET_WORDS[0] in layout.slots:
        parts.add(contacts.Meetings(first_word=layout.slots[MET_WORDS[0]].first))
