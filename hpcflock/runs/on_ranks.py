"""A run on ranks that this process starts, and how many ranks a job can use."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.engine import check_fits
from hpcflock.engine.engine import once_each
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.launch.parent import call_on_ranks
from hpcflock.launch.start_ranks import Launcher, default_launcher
from hpcflock.models.user import pickled_with
from hpcflock.runs.journal import joint_outcome
from hpcflock.runs.runner import Listener, Outcome, Runner

if TYPE_CHECKING:
    # The ranks run that module as their program.
    from hpcflock.launch.child import Parent

# With fewer, a rank spends much of each step on the halo exchange.
_PARTICLES_PER_RANK = 4000


def useful_ranks(job: Job, most: int) -> int:
    """The largest number up to `most` that the job keeps busy."""
    for ranks in range(min(most, job.system.particles // _PARTICLES_PER_RANK), 1, -1):
        with suppress(InputError):
            job.search.check_ranks(ranks, job.system.box)
            return ranks
    return 1


def run_on_ranks(
    ranks: int,
    job: Job,
    directory: Path,
    should_stop: Callable[[], bool],
    listener: Listener | None = None,
    *,
    stream: bytes | None = None,
    packed: bool = False,
    notify: Notify = None,
    launcher: Launcher | None = None,
) -> Outcome:
    """What `Runner.run` does, from any thread. One rank is this process itself."""
    runner = partial(Runner, job, directory, stream=stream, packed=packed)
    if ranks == 1:
        return runner(Communicator(), notify=notify).run(should_stop, listener)

    # Several ranks may say the same.
    notify = notify and once_each(notify)

    def hear(event: str, *arguments: object) -> None:
        if event != "notify":
            getattr(listener or Listener(), event)(*arguments)
        elif notify:
            notify(str(*arguments))

    task = pickled_with(type(job.model), partial(_run_as_child, job, runner))
    return call_on_ranks(task, launcher or default_launcher(), ranks, should_stop, hear)


def _run_as_child(job: Job, runner: Callable[..., Runner], comm: Communicator, parent: "Parent") -> Outcome:
    check_fits(job, comm, None)
    own = runner(comm, notify=partial(parent.report, "notify")).run(parent.should_stop, _Reporter(parent))
    return joint_outcome(own, comm)


class _Reporter(Listener):
    def __init__(self, parent: "Parent") -> None:
        self._report = parent.report

    def recomputed(self, step: int, steps_per_second: float) -> None:
        self._report("recomputed", step, steps_per_second)

    def began(self, step: int) -> None:
        self._report("began", step)

    def advanced(self, step: int, steps_per_second: float) -> None:
        self._report("advanced", step, steps_per_second)

    def committed(self, step: int) -> None:
        self._report("committed", step)
