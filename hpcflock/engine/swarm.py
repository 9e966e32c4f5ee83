"""Particles that follow one rule, spread over the ranks of a communicator."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.compiler.tracing import Inputs, rule_for
from hpcflock.engine.balance import Balance
from hpcflock.engine.records import column, decode, encode
from hpcflock.engine.space import Space
from hpcflock.engine.territory import Territory
from hpcflock.errors import SimulationError
from hpcflock.kernels import state
from hpcflock.kernels.contacts import Load, sample_load
from hpcflock.kernels.messages import Library
from hpcflock.kernels.parts import Parts
from hpcflock.kernels.responding import Start
from hpcflock.kernels.searches import Halo
from hpcflock.kernels.state import Clock, Failures, Rows
from hpcflock.kernels.step import Step
from hpcflock.kernels.sums import LARGEST_CONTRIBUTION
from hpcflock.kernels.totals import SampledParts, Samples
from hpcflock.kernels.writing import LONGEST_MOVE
from hpcflock.models.base import Model, has_plain_velocity
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import Tracker
from hpcflock.parallel.communicator import Communicator

# NumPy works through the particles in pieces of this many, to bound its temporary arrays.
PIECE = 1 << 15

_FAILURES = {
    state.BAD_CONTRIBUTION: f"a contribution was not a number, or larger than {LARGEST_CONTRIBUTION}",
    state.BAD_STEP: f"a particle's move was not a number, or longer than {LONGEST_MOVE} radii",
    state.BAD_DIRECTION: "a heading or another direction was not a unit vector (use .unit())",
    state.TOO_SPREAD_OUT: "the particles spread over more space than can be indexed",
}
_TOO_CLOSE = "a move was too long to follow, as when repelling particles come too close: lower the time step"


class Swarm:
    """Between steps each particle is one row on one rank, perhaps outside that rank's domain."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        space: Space,
        particles: int,
        comm: Communicator,
        stream: bytes,
        *,
        trackers: tuple[Tracker, ...] = (),
        sampled: SampledParts | None = None,
        species_starts: tuple[int, ...] = (0,),
        notify: Notify = None,
    ) -> None:
        self.layout, self.space, self.particles = layout, space, particles
        self.comm, self.stream = comm, stream
        self._name, self._seconds = model.name, 0.0
        rule = rule_for(model, layout, trackers, space.boundary, particles, len(species_starts))
        key, salt = np.frombuffer(stream, "<i8", 2)
        self.parts = parts = Parts(notify)
        library = Library(**comm.for_kernels(np.zeros((0, layout.words), np.int32)))
        parts.add(space.geometry(), Clock(key=key, salt=salt), library)
        box, starts = np.array(space.box or (), np.float32), np.array(species_starts, np.int32)
        parts.add(Inputs(particles=particles, box=box, species_starts=starts))
        self._step = Step(parts, rule, model, sampled or SampledParts())
        self.motions = None if has_plain_velocity(model) else self._step.motions
        self.rows: Rows = parts[Rows]
        self.samples: Samples = parts[Samples]

        scales = model.scales()
        self._causes = _FAILURES | ({state.BAD_STEP: _TOO_CLOSE} if scales.closest else {})
        # Only a first guess, which the routes outgrow if they must.
        halo, move = self._step.halo, scales.top_speed * scales.time_step
        move = move if move < LONGEST_MOVE * space.length else space.length
        self._territory = Territory(parts, space, comm if halo else Communicator(), halo or Halo(0), move)
        self._is_divided = bool(halo) and comm.size > 1
        self._sample_load = parts.stage(sample_load) if self._is_divided else None
        self.replace_rows(0)

    @property
    def step(self) -> int:
        return self.parts[Clock].step

    @step.setter
    def step(self, step: int) -> None:
        self.parts[Clock].step = step

    @property
    def timings(self) -> dict[str, float]:
        waiting, exchange = self._step.seconds_waiting(), self._step.seconds_exchanging()
        return {"compute": self._seconds - waiting - exchange, "exchange": exchange, "waiting": waiting}

    def replace_rows(self, count: int) -> np.ndarray:
        """Drop all rows. Gives as many new ones to fill, with particles from anywhere."""
        self._balance: Balance | None = None
        return self.rows.replace(count)

    def fill(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Write named arrays into new rows."""
        for first in range(0, self.rows.count, PIECE):
            piece = slice(first, min(first + PIECE, self.rows.count))
            part = {name: values[piece] for name, values in arrays.items()}
            encode(self.layout, self.space, self.rows.current[piece], part)

    def start(self, extent: np.ndarray | int, *, random_positions: bool, random_headings: bool) -> None:
        how = self.parts[Start]
        how.extent[: self.space.dimensions] = extent
        how.random_positions, how.random_headings = random_positions, random_headings
        self._step.start()
        self.check()

    def records(self, rows: slice = slice(None)) -> np.ndarray:
        """A copy of this rank's particles, in no particular order."""
        return self.rows.current.take(self.rows.present(rows), axis=0)

    def pieces(self) -> Iterator[np.ndarray]:
        """The same in bounded pieces, equally many on every rank."""
        most = int(self.comm.max(np.array([self.rows.count]))[0])
        for first in range(0, most, PIECE):
            yield self.records(slice(first, first + PIECE))

    def decode(self, records: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
        """These quantities, and the velocity if it does not follow from them."""
        arrays = decode(self.layout, self.space, records, names)
        return arrays | {"velocity": self.motions(records)[0]} if self.motions else arrays

    def column(self, name: str) -> np.ndarray:
        """A view of one quantity in all rows, of which some hold no particle."""
        return column(self.layout, self.rows.current[: self.rows.count], name)

    def advance(self, steps: int) -> None:
        last = self.step + steps
        with self.timed():
            while self._is_divided and self.step < last:
                self._advance_divided(last - self.step)
            try:
                self.parts.run(self._step.run_until, last, self.comm.size == 1)
            except KeyboardInterrupt:
                # It may come while a step waits for room, with ghosts among the rows. That step must end.
                self.parts.run(self._step.run_until, self.step)
                raise
        self.check()

    def take_sample(self) -> None:
        self._step.take_sample()
        self.check()

    def check(self) -> None:
        failed = self.comm.max(self.parts[Failures].bits & np.array(list(_FAILURES)))
        for cause, happened in zip(self._causes.values(), failed, strict=True):
            if happened:
                raise SimulationError(f"{self._name}, by step {max(self.step, 0)}: {cause}")

    def sorted_with_ghosts(self) -> np.ndarray:
        """New rows in the order of the neighbour search. The swarm is then spent."""
        if self._is_divided:
            self._move_borders(is_sorted=False)
        self._step.order_rows()
        self.check()
        return self.rows.current.take(self.rows.order[: self.rows.ordered], axis=0)

    def work(self, is_sorted: bool = True) -> int:
        """What a step costs this rank, counted in tests of a candidate neighbour."""
        assert self._sample_load and self._step.halo
        return self._sample_load(is_sorted and self._step.halo.in_cells)

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds += time.perf_counter() - began

    def _advance_divided(self, most: int) -> None:
        """Some steps without a word to any rank but the peers, then a look at how they went."""
        territory = self._territory
        if self._balance is None:
            self._move_borders(is_sorted=False)
            self._balance = Balance(self.comm)
        elif not self._balance.steps_left:
            self.check()
            if self._balance.pays(self.work()):
                self._move_borders(is_sorted=True)
        steps = 1 if territory.needs_every_step_checked else min(most, self._balance.steps_left)
        before = (self.step, self.samples.count, self.parts[Failures].bits)
        saved = self.records(slice(None if territory.may_fall_short else 0))
        self.parts.run(self._step.run_until, self.step + steps)
        if territory.fell_short():
            self.rows.replace(len(saved))[:] = saved
            self.step, self.samples.count, self.parts[Failures].bits = before
        else:
            self._balance.steps_left -= steps

    def _move_borders(self, is_sorted: bool) -> None:
        self.work(is_sorted)
        load = self.parts[Load]
        points = self.space.local(self.column("position")[load.rows[: load.count]])
        self._territory.move_borders(points, load.work[: load.count])
