"""Particles that follow one rule, spread over the ranks of a communicator."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcflock.engine import domain
from hpcflock.engine.records import column, encode
from hpcflock.engine.space import Space
from hpcflock.errors import SimulationError
from hpcflock.kernels import contacts, stepping, workspace
from hpcflock.kernels.buffers import Buffers
from hpcflock.kernels.cache import Notify, compiled
from hpcflock.kernels.generated.gathering import LARGEST_CONTRIBUTION
from hpcflock.kernels.generated.responding import LONGEST_MOVE
from hpcflock.kernels.generated.tracing import Rule, runtime_parameters
from hpcflock.kernels.program import program_for
from hpcflock.kernels.workspace import LANES, RADIUS
from hpcflock.models.base import Model
from hpcflock.models.layout import Layout
from hpcflock.models.trackers import MET_WORDS, Tracker
from hpcflock.parallel import exchange
from hpcflock.parallel.communicator import Communicator
from hpcflock.parallel.decomposition import equal_boxes, equal_shares, process_grid
from hpcflock.rules.neighborhoods import Local, Metric, Nearest, RandomOthers, Voronoi

# NumPy works through the particles in pieces of this many, to bound its temporary arrays.
PIECE = 1 << 15
# Steps between two looks at the load. They shorten while it drifts by more than the aim in between.
_SHORTEST_BALANCE_INTERVAL, _LONGEST_BALANCE_INTERVAL = 10, 50
_TOLERATED_IMBALANCE, _AIMED_DRIFT = 0.04, 0.1
_SAMPLES_PER_RANK = 1024

_FAILURES = {
    workspace.BAD_CONTRIBUTION: f"a contribution was not a number, or larger than {LARGEST_CONTRIBUTION}",
    workspace.BAD_STEP: f"a particle's move was not a number, or longer than {LONGEST_MOVE} radii",
    workspace.BAD_DIRECTION: "a heading or another direction was not a unit vector (use .unit())",
    workspace.TOO_SPREAD_OUT: "the particles spread over more space than can be indexed",
}


class Swarm:
    """Between steps each particle is one row of `current` on one rank, perhaps just outside its domain."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        space: Space,
        particles: int,
        comm: Communicator,
        *,
        trackers: tuple[Tracker, ...] = (),
        sampled: tuple[str, ...] = (),
        notify: Notify = None,
    ) -> None:
        self.layout, self.space, self.particles, self.comm = layout, space, particles, comm
        self.timings = dict.fromkeys(("compute", "exchange", "waiting"), 0.0)
        self._name = model.name
        neighborhood = model.neighborhood(particles)
        self._divided = isinstance(neighborhood, Local) and comm.size > 1
        self._replicated = isinstance(neighborhood, Nearest | RandomOthers) and comm.size > 1
        self._steps_since_balance, self._work_at_balance = 0, 0
        self._balance_interval = _SHORTEST_BALANCE_INTERVAL
        self._lap_start = 0.0

        narrow = isinstance(neighborhood, Metric) and bool(space.box) and space.period.min() <= 2 * RADIUS
        rule = Rule(model, layout, trackers, periodic=bool(space.box))
        self.program = program_for(rule, type(neighborhood), bool(narrow), sampled, notify)
        for function in (
            (*exchange.KERNELS, contacts.sample_work) if self._divided else (stepping.advance_alone,)
        ):
            compiled(function, notify)

        scratch = {"table": LANES, "coordinates": 4} if isinstance(neighborhood, Voronoi) else {}
        self.buffers = Buffers(layout.words, scratch)
        self.ws = ws = self.buffers.ws
        for stage, kernel in self.program.stages.items():
            ws[stage] = kernel.address
        parameters = list(runtime_parameters(model).values())
        ws["parameters"][: len(parameters)] = parameters
        ws["particles"], ws["id_word"] = particles, layout.slots["id"].first
        ws["met_word"] = layout.slots[MET_WORDS[0]].first if ws["meet"] else 0
        ws["sum_count"], ws["block_lanes"] = self.program.sum_count, self.program.block_lanes
        domain.describe_space(self.buffers, space)
        if isinstance(neighborhood, Local):
            self._prepare_cells(RADIUS * (2 if isinstance(neighborhood, Voronoi) else 1))
        elif isinstance(neighborhood, Nearest | RandomOthers):
            self._prepare_lists(neighborhood.k, tree=isinstance(neighborhood, Nearest))

    def _prepare_cells(self, reach: int) -> None:
        self.ws["reach"], self.ws["shared"] = reach, self._divided
        self.buffers.allocate("rank_counts", self.comm.size, np.int64)
        sides = self.space.box or [1.0] * self.space.dimensions
        self._grid = process_grid(self.comm.size, sides, self.space.length)
        domain.assign_domain(self.buffers, equal_boxes(self._grid, *self.space.corners), self.comm.rank)
        domain.lay_cells(self.buffers, self.space, self.particles // self.comm.size)

    def _prepare_lists(self, k: int, tree: bool) -> None:
        leaves = math.ceil(self.particles / LANES)
        share = self.comm.share(leaves)
        self.ws["k"], self.ws["first_row"] = k, min(share.start * LANES, self.particles)
        self.ws["stop_row"] = min(share.stop * LANES, self.particles)
        self.buffers.allocate("table", (k + 1) * LANES, np.int32)
        if tree:
            self.ws["leaves"] = leaves = 1 << (leaves - 1).bit_length()
            self.buffers.allocate("best", k * LANES, np.int64)
            self.buffers.allocate("boxes", (2 * leaves, self.space.dimensions, 2), np.float64)
            self.buffers.allocate("coordinates", (self.space.dimensions, leaves * LANES), np.float64)

    def set_stream(self, stream: bytes) -> None:
        self.ws["stream_key"], self.ws["stream_salt"] = np.frombuffer(stream, "<i8", 2)

    def fill(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Write named arrays into the rows, which must not have been spread yet."""
        for first in range(0, self.buffers.count, PIECE):
            piece = slice(first, min(first + PIECE, self.buffers.count))
            part = {name: values[piece] for name, values in arrays.items()}
            encode(self.layout, self.space, self.buffers["current"][piece], part)

    def records(self, rows: slice = slice(None)) -> np.ndarray:
        """A copy of this rank's particles, in no particular order."""
        return self.buffers["current"].take(self.buffers.present(rows), axis=0)

    def pieces(self) -> Iterator[np.ndarray]:
        """The same in bounded pieces, equally many on every rank."""
        most = int(self.comm.max(np.array([self.buffers.count]))[0])
        for first in range(0, most, PIECE):
            yield self.records(slice(first, first + PIECE))

    def column(self, name: str) -> np.ndarray:
        """A view of one quantity in all rows, of which some hold no particle."""
        return column(self.layout, self.buffers["current"][: self.buffers.count], name)

    def spread(self) -> None:
        """Send freshly filled rows to their owners, with about equally many for each."""
        if self._divided:
            apart = max(1, self.particles // (self.comm.size * _SAMPLES_PER_RANK))
            self._move_borders(self.column("position")[::apart])
            self._steps_since_balance, self._balance_interval = 0, 1

    def advance(self, steps: int) -> None:
        with self.timed("compute"):
            if self.comm.size == 1:
                self._run_with_room(stepping.advance_alone, int(self.ws["step"]) + steps)
            else:
                for _ in range(steps):
                    self._step_together()
        self.check()

    def check(self) -> None:
        failed = self.comm.max((self.ws["failure"] & np.array(list(_FAILURES))).astype(np.int64))
        for cause, happened in zip(_FAILURES.values(), failed, strict=True):
            if happened:
                raise SimulationError(f"{self._name}, by step {max(self.ws['step'], 0)}: {cause}")

    def sort_with_halo(self) -> np.ndarray:
        """Go as far as a step's neighbour search, and give the sorted rows. The swarm is then spent."""
        self._bring_neighbors()
        self.buffers.run(self.program.stages["sort"])
        self.check()
        return self.buffers["sorted"][: self.ws["sorted_count"]]

    def work(self) -> int:
        """What the last step cost this rank, counted in tests of a candidate neighbour."""
        # Just after a balancing, the cells that it is counted from may be gone.
        if self._divided and not self._steps_since_balance:
            return self._work_at_balance
        return self.buffers.run(contacts.sample_work, workspace.FAR)

    def _step_together(self) -> None:
        stages = self.program.stages
        self.buffers.run(stages["prepare"])
        if "add_positions" in stages or "add_everyone" in stages:
            self._lap("compute")
            self.ws["totals"] = self.comm.sum(self.ws["totals"])
            self._lap("waiting")
        self._bring_neighbors()
        self.buffers.run(stages["finish"])
        self.ws["totals"] = 0
        self._lap("compute")
        self._steps_since_balance += 1
        if self._divided and self._steps_since_balance >= self._balance_interval:
            self._balance()

    def _run_with_room(self, kernel: Any, argument: int = 0) -> None:
        while not self.buffers.run(kernel, argument):
            self.buffers.reserve(int(self.ws["capacity"]) + 1)

    def _bring_neighbors(self) -> None:
        self._run_with_room(self.program.stages["route"])
        self._lap("compute")
        if self._divided:
            exchange.exchange_borders(self.buffers, self.comm, self._lap)
        elif self._replicated:
            exchange.replicate(self.buffers, self.comm)
            self._lap("exchange")

    def _balance(self) -> None:
        self._work_at_balance = self.work()
        self._lap("exchange")
        work = self.comm.concatenate(np.array([self._work_at_balance]))
        self._lap("waiting")
        imbalance = work.max() / max(work.mean(), 1) - 1
        interval = self._balance_interval * _AIMED_DRIFT / max(imbalance, _TOLERATED_IMBALANCE)
        self._balance_interval = int(np.clip(interval, _SHORTEST_BALANCE_INTERVAL, _LONGEST_BALANCE_INTERVAL))
        self._steps_since_balance = 0
        if imbalance > _TOLERATED_IMBALANCE:
            self.buffers.run(contacts.sample_work, max(1, int(work.mean()) // _SAMPLES_PER_RANK))
            sample = self.buffers["sorted"][self.buffers["pending"][: self.ws["sampled"]]]
            self._move_borders(column(self.layout, sample, "position"))
            self._lap("exchange")

    def _move_borders(self, own_sample: np.ndarray) -> None:
        points = self.comm.concatenate(self.space.local(own_sample))
        decomposition = equal_shares(self._grid, *self.space.corners, points)
        domain.assign_domain(self.buffers, decomposition, self.comm.rank)
        exchange.send_to_owners(self.buffers, self.comm)
        domain.lay_cells(self.buffers, self.space, self.buffers.count)

    @contextmanager
    def timed(self, activity: str) -> Iterator[None]:
        self._lap_start = time.perf_counter()
        yield
        self._lap(activity)

    def _lap(self, activity: str) -> None:
        now = time.perf_counter()
        self.timings[activity] += now - self._lap_start
        self._lap_start = now
