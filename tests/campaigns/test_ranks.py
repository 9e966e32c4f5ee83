"""MPI runs inside campaigns."""

import json
import re
import signal
from collections import Counter

import pytest
import xarray

import hpcflock
from hpcflock.campaigns.pools.local import LocalPool
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.campaigns.running.forecast import Forecast, Load
from tests.support.campaigns import sweep_job
from tests.support.commands import call, descendants, started, wait_until, write_toml

SIZES = {"system.box": [6, 24], "model.eta": [0.2, 0.6]}
ON_RANKS = SIZES | {"ranks": [1, 2], "together": ["ranks", "system.box"]}


@pytest.mark.slow
def test_ranks_change_no_bit_and_may_change_between_attempts(tmp_path, client):
    job = write_toml(tmp_path / "job.toml", sweep_job(ON_RANKS, replicas=1))
    result = call("campaign", job, "-o", tmp_path / "mixed", "--workers", 2)
    assert result.returncode == 0, result.stderr
    serial = hpcflock.campaign(sweep_job(SIZES, replicas=1), tmp_path / "serial", client=client)
    xarray.testing.assert_identical(hpcflock.open_campaign(tmp_path / "mixed"), serial)
    assert hpcflock.status(tmp_path / "serial")["ranks"] == 1

    longer = sweep_job(SIZES, replicas=1, steps=90)
    xarray.testing.assert_identical(
        hpcflock.campaign(longer, tmp_path / "mixed", client=client),
        hpcflock.campaign(longer | {"sweep": ON_RANKS}, tmp_path / "serial", client=client),
    )
    for name in ("mixed", "serial"):
        assert json.loads(call("status", tmp_path / name, "--json").stdout)["ranks"] == 2


def ranks_of(driver):
    return [each for each in descendants(driver, "hpcflock.launch.child") if "python" in each.cmdline()[0]]


def test_a_lost_rank_and_ctrl_c_lose_nothing(tmp_path, client):
    out, system = tmp_path / "out", {"density": 2, "box": 48}
    job = sweep_job({}, steps=10**7, replicas=1, ranks=2, system=system, record={"checkpoint_minutes": 0.002})

    def checkpoint():
        return max((int(path.stem.partition("-")[2]) for path in out.rglob("checkpoint-*.h5")), default=0)

    with started("campaign", write_toml(tmp_path / "job.toml", job), "-o", out, "--workers", 2) as driver:
        wait_until(checkpoint)
        lost = ranks_of(driver)
        assert len(lost) == 2
        lost[1].kill()
        wait_until(lambda: len(set(ranks_of(driver)) - set(lost)) == 2)
        reached = checkpoint()
        wait_until(lambda: checkpoint() > reached)
        ranks = ranks_of(driver)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 75
    assert not any(each.is_running() for each in ranks)
    status = hpcflock.status(out)
    assert (status["waiting"], status["ranks"]) == (1, 2)
    made = hpcflock.open_point(out).polarization
    unbroken = hpcflock.campaign(
        job | {"ranks": 1, "steps": int(made.step[-1])}, tmp_path / "b", client=client
    )
    assert (made.values == unbroken.polarization.values).all()


def test_serial_and_mpi_runs_share_the_cores():
    pool = LocalPool(3)
    protocol = load_campaign(sweep_job(ON_RANKS))
    for ranks in (1, 2):
        pool.check_fits(protocol.plan.job(protocol.points[-1].settings), ranks)
    demand = Counter({1: 9, 2: 9})
    pool.start()
    try:
        wait_until(lambda: pool.maintain(demand) or pool.has_room(1, Counter({2: 1})))
        assert pool.has_room(2, Counter({1: 1}))
        assert not pool.has_room(2, Counter({1: 2}))
        assert not pool.has_room(1, Counter({1: 1, 2: 1}))
        # A free core is kept for the run that needs two.
        assert not pool.has_room(1, Counter({1: 1}))
    finally:
        pool.close()


@pytest.mark.parametrize(
    ("boxes", "steps", "replicas", "expected"),
    [
        ([512, 32], 10_000, 1, {8: 1, 1: 1}),
        ([512], 10_000, 2, {4: 2}),
        ([512], 10_000, 16, {1: 16}),
        # Too few particles for a second rank, and too few steps to be worth a launch.
        ([32], 10**7, 1, {1: 1}),
        ([512], 10, 1, {1: 1}),
    ],
)
def test_auto_widens_only_runs_that_would_finish_late(tmp_path, boxes, steps, replicas, expected):
    protocol = load_campaign(
        sweep_job({"system.box": boxes}, steps=steps, replicas=replicas, ranks="auto"), (), tmp_path
    )
    assert Backlog(protocol, LocalPool(8)).waiting() == expected


def test_auto_gives_a_run_the_memory_of_several_cores(tmp_path):
    class Tight(LocalPool):
        memory_per_core = 30e6

    protocol = load_campaign(
        sweep_job({"system.box": [32, 512]}, steps=1, replicas=50, ranks="auto"), (), tmp_path
    )
    needed = -(-protocol.points[1].memory_bytes // Tight.memory_per_core)
    assert needed > 1
    assert Backlog(protocol, Tight(8)).waiting() == {1: 50, needed: 50}


def test_auto_does_not_wait_for_a_core_that_a_long_run_holds():
    def ranks(schedule):
        return schedule.widened([Load(100, 100, 1)], lambda place, most: min(most, 2))[0].ranks

    assert (ranks(Forecast(2, 100)), ranks(Forecast(2, 180, [Load(80, 80, 1)]))) == (2, 1)


def test_the_dry_run_tells_what_auto_would_gain(tmp_path):
    job = write_toml(tmp_path / "job.toml", sweep_job({"system.box": [8, 200]}, steps=10**5, replicas=1))

    def dry_run(*options):
        result = call("campaign", job, "-o", tmp_path / "out", "--workers", 2, "--dry-run", *options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    serial = dry_run()
    assert re.search(r"ranks +1 for 2 runs\ncore-hours .*\nwall time .* on 2 cores", serial)
    assert re.search(r'"auto" would take .*, with 1 for 1 run, 2 for 1 run', serial)
    assert "ranks       1 for 1 run, 2 for 1 run" in dry_run("--set", "ranks=auto")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ranks": 0}, "ranks = 0: give a whole number"),
        ({"ranks": 1.5}, "ranks = 1.5"),
        ({"ranks": True}, "ranks = true"),
        ({"ranks": "all"}, 'or "auto"'),
        ({"rank": 2}, "did you mean ranks?"),
        ({"ranks": 3}, "ranks = 3 needs as many cores"),
        ({"ranks": 1000}, "at model.eta = 0.2"),
        ({"sweep": {"ranks": [1, 2]}}, "cannot be swept alone"),
    ],
)
def test_bad_ranks_are_refused(tmp_path, changes, message):
    with pytest.raises(hpcflock.InputError, match=re.escape(message)):
        hpcflock.campaign(sweep_job(**changes), tmp_path / "out", workers=2)
    assert not (tmp_path / "out").exists()


def test_the_command_line_overrides_swept_ranks():
    assert [point.ranks for point in load_campaign(sweep_job(ON_RANKS)).points] == [1, 1, 2, 2]
    assert {point.ranks for point in load_campaign(sweep_job(ON_RANKS), ["ranks=auto"]).points} == {None}
