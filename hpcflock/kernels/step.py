"""The order of a step."""

import numpy as np

from hpcflock.compiler.cache import processor_features
from hpcflock.compiler.formats import RADIUS, Geometry
from hpcflock.compiler.kernel import Stage
from hpcflock.compiler.tracing import Inputs, Rule, runtime_parameters
from hpcflock.kernels import contacts, messages, responding, routing, totals
from hpcflock.kernels.metric import Tiling
from hpcflock.kernels.parts import Parts
from hpcflock.kernels.searches import SEARCHES
from hpcflock.kernels.sequences import Sequence, Update, run_stages, run_steps, update_in_chunks
from hpcflock.kernels.state import Rows
from hpcflock.kernels.sums import Sums
from hpcflock.kernels.window import Window
from hpcflock.models.base import Model
from hpcflock.models.trackers import MET_WORDS


class Step:
    """The kernels of one rule, compiled or loaded from the cache, and bound to the parts of one swarm."""

    def __init__(
        self, parts: Parts, rule: Rule, model: Model, particles: int, sampled: tuple[str, ...]
    ) -> None:
        """`parts` has the geometry and the MPI library."""
        self._parts = parts
        _add_parts(parts, rule, model, particles, sampled)
        search = SEARCHES[rule.search](parts, model.neighborhood(particles))
        self.halo = search.halo
        responses = parts.stages(responding.draw_noise, responding.respond)
        parts.add(Update([*search.summing, *responses], chunk=search.chunk))
        self.start = parts.stage(responding.start)

        predicts = type(model)._predict is not Model._predict
        predicting = [*self._centering("_predict"), parts.stage(responding.predict)] if predicts else []
        routing_stages = parts.stages(
            routing.post_rows,
            messages.send_rows,
            messages.await_rows,
            messages.receive_rows,
            routing.settle_rows,
        )
        self._ordering = [*self._centering("contribution", "respond"), *routing_stages, *search.ordering]
        meeting = [parts.stage(contacts.meet_tagged)] if MET_WORDS[0] in rule.layout.slots else []
        self._sampling = [*self._centering("order"), parts.stage(totals.take_sample)] if sampled else []
        stages = [*predicting, *self._ordering, *meeting, parts.stage(update_in_chunks), *self._sampling]
        parts.add(Sequence(stages, stopwatch=parts[messages.Library].wtime))
        self.run_until, _ = parts.stages(run_steps, run_stages)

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


def _add_parts(parts: Parts, rule: Rule, model: Model, particles: int, sampled: tuple[str, ...]) -> None:
    layout, periods = rule.layout, parts[Geometry].period[: rule.layout.dimensions]
    parameters = np.array(list(runtime_parameters(model).values()), np.float32)
    parts.add(
        rule,
        layout,
        totals.SampledParts(sampled),
        Tiling(16 if "+avx512f" in processor_features() else 8, bool(0 < periods.min() <= 2 * RADIUS)),
        Inputs(parameters=parameters, particles=particles, position_sums=parts[totals.Center].total),
        Rows(words=layout.words, id_word=layout.slots["id"].first),
        Window(layout.words),
        routing.Outbox(layout.words),
        Sums(rule.sum_count),
        responding.Noise(rule.draws),
    )
    if MET_WORDS[0] in layout.slots:
        parts.add(contacts.Meetings(first_word=layout.slots[MET_WORDS[0]].first))
