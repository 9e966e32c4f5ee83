"""A campaign from its checks to its closing summary."""

from collections.abc import Callable
from contextlib import closing

from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.protocols.changes import check_same_campaign
from hpcflock.campaigns.protocols.indexing import make_index
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.campaigns.running.monitor import Monitor
from hpcflock.campaigns.stored.index import Index, find_index
from hpcflock.domain.communicator import Communicator
from hpcflock.errors import InputError
from hpcflock.job.resources import warn_of_full_disk
from hpcflock.progress import Progress
from hpcflock.storage.atomic import failures_name
from hpcflock.storage.claim import Claim


def prepare(protocol: Protocol, pool: Pool, progress: Progress) -> Backlog:
    """Refuse all that can be refused, compile the kernels, and write nothing."""
    check_same_campaign(protocol)
    backlog = Backlog(protocol, pool)
    if backlog:
        from hpcflock.engine import compile_kernels, once_each
        from hpcflock.engine.replay import find_route

        _check_fits(backlog, pool)
        disk_bytes = sum(point.disk_bytes for point in protocol.expected_points())
        warn_of_full_disk(disk_bytes * protocol.plan.replicas, protocol.directory)
        notify = once_each(progress.say)
        for job in protocol.plan.trial_jobs.values():
            compile_kernels(job, notify)
            for leg in find_route(job, Communicator()).legs:
                compile_kernels(leg.job, notify)
    return backlog


def run_campaign(protocol: Protocol, pool: Pool, should_stop: Callable[[], bool], progress: Progress) -> bool:
    """True if every run is finished. Raises HpcflockError if any failed."""
    directory, stored = protocol.directory, protocol.plan.stored
    backlog = prepare(protocol, pool, progress)
    if not backlog and stored and _is_up_to_date(stored, make_index(protocol)):
        progress.say(f"{directory} is finished already: {backlog.finished:,} runs")
        return True
    if backlog:
        pool.check_usable()
    with failures_name(directory, "created"):
        directory.mkdir(parents=True, exist_ok=True)
    claim = Claim(directory)
    try:
        if find_index(directory) != stored:
            raise InputError(f"{directory}: another campaign has just written to it; start again")
        monitor = Monitor(backlog, claim, progress)
        if backlog:
            _drive(backlog, pool, claim, monitor, should_stop)
        return monitor.conclude()
    finally:
        claim.release()


def _check_fits(backlog: Backlog, pool: Pool) -> None:
    points = sorted(backlog.protocol.expected_points(), key=lambda point: point.memory_bytes)
    largest = {point.ranks or backlog.least_ranks(point): point for point in points}
    for ranks, point in largest.items():
        pool.check_fits(backlog.protocol.plan.job(point.settings), ranks)


def _is_up_to_date(stored: Index, present: Index) -> bool:
    return stored.is_complete and (stored.job, stored.bins, stored.verdicts) == (
        present.job,
        present.bins,
        present.verdicts,
    )


def _drive(
    backlog: Backlog, pool: Pool, claim: Claim, monitor: Monitor, should_stop: Callable[[], bool]
) -> None:
    from hpcflock.campaigns.running.driver import Driver
    from hpcflock.campaigns.running.worker import Context

    plan = backlog.protocol.plan
    driver = Driver(backlog, pool, Context(backlog.protocol.directory, plan.document, plan.base, claim.path))
    with closing(pool), monitor.progress:
        pool.start()
        try:
            driver.drive(should_stop, lambda: monitor.tick(driver.under_way, pool.remark))
        finally:
            monitor.store_index()
            claim.release()
        driver.wind_down()
