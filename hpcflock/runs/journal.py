"""What a run tells its user: progress, the lines of run.log, and the closing summary."""

import socket
import time
from pathlib import Path

import numpy as np

import hpcflock
from hpcflock.domain.communicator import Communicator
from hpcflock.job import Job
from hpcflock.progress import Progress, clock
from hpcflock.runs.failures import forget_failure, record_failure
from hpcflock.runs.log import add_to_log
from hpcflock.runs.runner import Listener, Outcome


def joint_outcome(own: Outcome, comm: Communicator) -> Outcome:
    """With the mean timings of all ranks."""
    totals = comm.sum(np.array(list(own.timings.values()), float))
    return own._replace(timings=dict(zip(own.timings, (totals / comm.size).tolist(), strict=True)))


def finished_already(directory: Path, step: int, job: Job) -> str:
    remark = "There its [stop] was met" if step < job.steps else "A larger steps extends it"
    return f"{directory} is finished already, at step {step:,}. {remark}."


class Journal(Listener):
    def __init__(self, job: Job, directory: Path, ranks: int, progress: Progress) -> None:
        self._job, self._directory, self._ranks, self._progress = job, directory, ranks, progress
        self._started: float | None = None

    def recomputed(self, step: int, steps_per_second: float) -> None:
        last = self._job.first_step
        left = clock((last - step) / steps_per_second)
        self._progress.update(step / last, f"recomputing step {step:,} of {last:,}, {left} left")

    def began(self, step: int) -> None:
        job, self._started = self._job, time.monotonic()
        forget_failure(self._directory)
        self._log(f"hpcflock {hpcflock.__version__} on {socket.gethostname()}")
        self._tell(
            f"{job.model.name}, {job.system.particles:,} particles "
            f"on {self._ranks} rank{'s' * (self._ranks > 1)}: "
            f"{'resuming at step' if step > job.first_step else 'from step'} {step:,} to {job.steps:,}"
        )
        if step == job.first_step:
            for note in job.notes:
                self._tell(note)
            # Loading the job has shown them already.
            for warning in job.warnings:
                self._log(f"warning: {warning}")

    def advanced(self, step: int, steps_per_second: float) -> None:
        first, steps = self._job.first_step, self._job.steps
        text = (
            f"step {step:,} of {steps:,}, {self._rate(steps_per_second)}, "
            f"{clock((steps - step) / steps_per_second)} left"
        )
        if self._progress.update((step - first) / (steps - first), text):
            self._log(text)

    def committed(self, step: int) -> None:
        self._log(f"checkpoint at step {step:,}")

    def failed(self, error: BaseException) -> None:
        if self._started is not None:
            self._log(f"failed: {record_failure(self._directory, error)}")

    def summarize(self, outcome: Outcome) -> None:
        first_step, step, finished, timings = outcome
        if self._started is None and not finished:
            self._progress.say(f"stopped at step {step:,}, before initial.step")
            self._progress.say(f"run the same command again to resume {self._directory}")
            return
        if self._started is None:
            self._progress.say(finished_already(self._directory, step, self._job))
            return
        seconds = time.monotonic() - self._started
        self._tell(
            f"{'finished' if finished else 'stopped'} at step {step:,}: {step - first_step:,} steps in "
            f"{clock(seconds)}, {self._rate((step - first_step) / seconds)}"
        )
        if finished and step < self._job.steps:
            self._tell(f"[stop] is met at step {step:,}")
        self._tell("time per rank: " + ", ".join(f"{name} {clock(mean)}" for name, mean in timings.items()))
        remark = "results are in" if finished else "run the same command again to resume"
        self._progress.say(f"{remark} {self._directory}")

    def _rate(self, steps_per_second: float) -> str:
        return f"{steps_per_second * self._job.system.particles / 1e6:.3g} million particle steps/s"

    def _tell(self, line: str) -> None:
        self._progress.say(line)
        self._log(line)

    def _log(self, line: str) -> None:
        add_to_log(self._directory, line)
