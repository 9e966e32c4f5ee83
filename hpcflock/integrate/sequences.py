"""Running lists of stages without Python: a step is one, and the update of a chunk another."""

import numpy as np

from hpcflock.compiler.groups import DONE, NEEDS_ROOM, Float64s, Group, Int64s, Integer, Writes
from hpcflock.compiler.intrinsics import number_at, read_stopwatch, run
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.particles.clock import Clock
from hpcflock.particles.data import ParticleData
from hpcflock.particles.failures import HIDDEN_NAN, Failures


class StageSequence(Group):
    addresses: Int64s
    conditions: Int64s
    length: Integer
    position: Integer  # where it goes on after a stage has asked for room
    stopwatch: Integer  # the address of a C function that gives seconds, or 0
    seconds: Float64s

    def __init__(self, stages: list[Stage], **values: int) -> None:
        addresses = np.array([stage.address for stage in stages], np.int64)
        super().__init__(addresses=addresses, length=len(stages), seconds=np.zeros(len(stages)), **values)
        self.stages, self.conditions = stages, np.array([stage.condition for stage in stages], np.int64)


class ChunkSequence(StageSequence):
    chunk: Integer
    row: Integer
    steps: Integer  # that pass with it: 1, or 0 for a first sum


@kernel
def run_stages(sequence: Writes[StageSequence], first: int, stop: int) -> int:
    while sequence.position < sequence.length:
        condition = sequence.conditions[sequence.position]
        if condition and not number_at(condition):
            sequence.position += 1
            continue
        began = read_stopwatch(sequence.stopwatch) if sequence.stopwatch else 0.0
        outcome = run(sequence.addresses[sequence.position], first, stop)
        if sequence.stopwatch:
            sequence.seconds[sequence.position] += read_stopwatch(sequence.stopwatch) - began
        if outcome == NEEDS_ROOM:
            return NEEDS_ROOM
        sequence.position += 1
    sequence.position = 0
    return DONE


@kernel
def run_steps(step: Writes[StageSequence], clock: Clock, failures: Failures, last: int, is_alone: int) -> int:
    # A rank that stopped at a failure would leave its peers waiting.
    while step.position or (clock.step < last and not (failures.bits & ~HIDDEN_NAN and is_alone)):
        if run_stages(step, 0, 0) == NEEDS_ROOM:
            return NEEDS_ROOM
    return DONE


@kernel
def update_in_chunks(update: Writes[ChunkSequence], rows: Writes[ParticleData], clock: Writes[Clock]) -> int:
    while update.row < rows.ordered:
        stop = min(update.row + update.chunk, rows.ordered)
        if run_stages(update, update.row, stop) == NEEDS_ROOM:
            return NEEDS_ROOM
        update.row = stop
    rows.current, rows.following = rows.following, rows.current
    rows.count, rows.written, update.row = rows.written, 0, 0
    clock.step += update.steps
    return DONE
