"""Particles that follow one rule, spread over the ranks of a communicator."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.compiler.grids import GRID_CAUSES, LONG_OFFSET
from hpcflock.compiler.tracing import Inputs, rule_for
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.collectives import send_to
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.decomposition import DomainDecomposition
from hpcflock.domain.halo_exchange import SendBuffer
from hpcflock.domain.load_balance import LoadBalance
from hpcflock.domain.messages import MpiLibrary
from hpcflock.domain.subdomain import Halo
from hpcflock.errors import SimulationError
from hpcflock.grids.operations import SUMS
from hpcflock.integrate.grids import Grids
from hpcflock.integrate.sampling import Sampled, Samples, Sum
from hpcflock.integrate.step import Step, add_groups
from hpcflock.integrate.update import Start
from hpcflock.models.base import Model, has_plain_velocity
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import Tracker
from hpcflock.neighbors import search_for
from hpcflock.neighbors.search import FIRST_REVIEW, Search
from hpcflock.neighbors.workload import LoadSample, sample_load
from hpcflock.particles.clock import Clock
from hpcflock.particles.data import ParticleData
from hpcflock.particles.failures import BAD_CONTRIBUTION, BAD_STEP, CAUSES, HIDDEN_NAN, LONGEST_MOVE, Failures
from hpcflock.particles.records import column, decode, encode
from hpcflock.particles.space import Space

# NumPy works through the particles in pieces of this many, to bound its temporary arrays.
PIECE = 1 << 15

_TOO_CLOSE = "a move was too long to follow, as when repelling particles come too close: lower the time step"


class Swarm:
    """Between steps each particle is one row on one rank, perhaps outside that rank's subdomain."""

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
        sampled: tuple[Sum, ...] = (),
        species_starts: tuple[int, ...] = (0,),
        notify: Notify = None,
    ) -> None:
        self.layout, self.space, self.particles = layout, space, particles
        self.comm, self.stream = comm, stream
        self._name, self._seconds, self._has_warned = model.name, 0.0, False
        rule = rule_for(model, layout, trackers, space.boundary, particles, len(species_starts))
        key, salt = np.frombuffer(stream, "<i8", 2)
        self.workspace = workspace = Workspace(notify)
        library = MpiLibrary(**comm.for_kernels(np.zeros((0, layout.words), np.int32)))
        workspace.add(space.geometry(), Clock(key=key, salt=salt), library)
        box, starts = np.array(space.box or (), np.float32), np.array(species_starts, np.int32)
        workspace.add(Inputs(particles=particles, box=box, species_starts=starts))
        self._first_search = search_for(model, particles)
        # A grid that changes is always divided, and its particles with it.
        halo = self._first_search.halo or (Halo(0) if rule.has_changing_grid else None)
        workspace.add(rule, Sampled(sampled), halo or Halo(0))
        scales = model.scales()
        # Only a first guess, which the halo exchange outgrows if it must.
        move = scales.top_speed * scales.time_step
        move = move if move < LONGEST_MOVE * space.length else space.length
        add_groups(workspace)
        self.grids = Grids(workspace, space, comm, move)
        self._step = Step(workspace, model, self.grids)
        self.motions = None if has_plain_velocity(model) else self._step.motions
        self.rows: ParticleData = workspace[ParticleData]
        self.samples: Samples = workspace[Samples]

        self._causes = CAUSES | GRID_CAUSES | ({BAD_STEP: _TOO_CLOSE} if scales.closest else {})
        if any(use.offset and use.method in SUMS for use in rule.trace.grid_uses):
            self._causes[BAD_CONTRIBUTION] += f", or {GRID_CAUSES[LONG_OFFSET]}"
        self._domains = DomainDecomposition(workspace, space, comm if halo else Communicator(), move)
        self._use(self._first_search)
        self.grids.divide(self._domains.partition)
        self._is_divided = bool(halo) and comm.size > 1
        self._sample_load = workspace.stage(sample_load) if self._is_divided else None
        self.replace_rows(0)

    @property
    def step(self) -> int:
        return self.workspace[Clock].step

    @step.setter
    def step(self, step: int) -> None:
        self.workspace[Clock].step = step

    @property
    def timings(self) -> dict[str, float]:
        waiting, exchange = self._step.seconds_waiting(), self._step.seconds_exchanging()
        return {"compute": self._seconds - waiting - exchange, "exchange": exchange, "waiting": waiting}

    def replace_rows(self, count: int) -> np.ndarray:
        """Drop all rows. Gives as many new ones to fill, with particles from anywhere."""
        self._balance: LoadBalance | None = None
        self._until_review = math.inf if self._step.needs_cell_list else FIRST_REVIEW
        if self._search is not self._first_search:
            self._use(self._first_search)
        return self.rows.replace(count)

    def fill(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Write named arrays into new rows."""
        for first in range(0, self.rows.count, PIECE):
            piece = slice(first, min(first + PIECE, self.rows.count))
            part = {name: values[piece] for name, values in arrays.items()}
            encode(self.layout, self.space, self.rows.current[piece], part)

    def start(self, extent: np.ndarray | int, *, random_positions: bool, random_headings: bool) -> None:
        how = self.workspace[Start]
        how.extent[: self.space.dimensions] = extent
        how.random_positions, how.random_headings = random_positions, random_headings
        with self.grids.for_start():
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
        while self.step < last:
            if not self._until_review:
                search, self._until_review = self._search.review(self.workspace)
                if search is not self._search:
                    self._use(search)
            first = self.step
            try:
                with self.timed():
                    self._advance_until(first + int(min(last - first, self._until_review)))
            finally:
                self._until_review -= self.step - first
            self.check()

    def _use(self, search: Search) -> None:
        self._search, halo = search, search.halo or Halo(0)
        self.workspace.add(halo)
        self._step.use(search)
        self._domains.set_halo(halo)
        search.fit_to_subdomain(self.workspace, self.comm.size)

    def _advance_until(self, last: int) -> None:
        while self._is_divided and self.step < last:
            self._advance_divided(last - self.step)
        try:
            self.workspace.run(self._step.run_until, last, self.comm.size == 1)
        except KeyboardInterrupt:
            # It may come while a step waits for room, with ghosts among the rows. That step must end.
            self.workspace.run(self._step.run_until, self.step)
            raise

    def take_sample(self) -> None:
        if self.grids.may_fall_short and self._balance is None:
            self._move_borders(is_sorted=False)
        self._step.take_sample()
        self.check()

    def check(self) -> None:
        *failed, hid_nan = self.comm.max(
            self.workspace[Failures].bits & np.array([*self._causes, HIDDEN_NAN])
        )
        when = f"{self._name}, by step {max(self.step, 0)}"
        for cause, happened in zip(self._causes.values(), failed, strict=True):
            if happened:
                raise SimulationError(f"{when}: {cause}")
        if hid_nan and not self._has_warned and self.comm.rank == 0:
            self._has_warned = True
            warnings.warn(
                f"{when}: a vector was not a number, and .unit() gave its if_zero instead. "
                "Look for 0/0, or a root, logarithm or power of a negative number",
                stacklevel=1,
            )

    def sorted_with_ghosts(self) -> np.ndarray:
        """New rows in the order of the neighbour search. The swarm is then spent."""
        if self._is_divided:
            self._move_borders(is_sorted=False)
        self._step.order_rows()
        self.check()
        return self.rows.current.take(self.rows.order[: self.rows.ordered], axis=0)

    def work(self, is_sorted: bool = True) -> int:
        """What a step costs this rank, counted in tests of a candidate neighbour."""
        assert self._sample_load
        return self._sample_load(is_sorted and self.workspace[Halo].has_images)

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds += time.perf_counter() - began

    def _advance_divided(self, most: int) -> None:
        """Some steps without a word to any rank but the peers, then a look at how they went."""
        domains = self._domains
        if self._balance is None:
            self._move_borders(is_sorted=False)
            self._balance = LoadBalance(self.comm)
        elif not self._balance.steps_left:
            self.check()
            if self._balance.pays(self.work()):
                self._move_borders(is_sorted=True)
        steps = int(min(most, self._balance.steps_left, domains.most_steps_unchecked))
        before = (self.step, self.samples.count, self.workspace[Failures].bits)
        may_fall_short = domains.may_fall_short or self.grids.may_fall_short
        saved = self.records(slice(None if may_fall_short else 0))
        saved_grids = self.grids.saved() if may_fall_short else []
        self.workspace.run(self._step.run_until, self.step + steps)
        if any([domains.fell_short(steps), self.grids.fell_short()]):
            self.grids.restore(saved_grids)
            self.rows.replace(len(saved))[:] = saved
            self.workspace[SendBuffer].is_repeatable = 0
            self.step, self.samples.count, self.workspace[Failures].bits = before
        else:
            self._balance.steps_left -= steps

    def _move_borders(self, is_sorted: bool) -> None:
        self.work(is_sorted)
        load = self.workspace[LoadSample]
        points = self.space.local(self.column("position")[load.rows[: load.count]])
        self._domains.move_borders(points, load.work[: load.count])
        self._search.fit_to_subdomain(self.workspace, self.comm.size)
        self.grids.divide(self._domains.partition)
        if self.grids.may_fall_short:
            # The rule reads a grid before the next exchange would bring the particles to their cells.
            records = self.records()
            points = self.space.local(column(self.layout, records, "position"))
            records = send_to(self.comm, records, self._domains.partition.owners(points))
            self.rows.replace(len(records))[:] = records
