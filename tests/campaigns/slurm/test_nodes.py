"""Runs across nodes, and nodes that fail under them. Each must end by itself, with an unbroken run's bits."""

import pytest

import hpcflock
from tests.support.commands import (
    assert_same_run,
    call,
    committed_step,
    small_job,
    started,
    wait_until,
    write_toml,
)
from tests.support.slurm import ask, cut_off, dead, queue, write_site

pytestmark = pytest.mark.cluster

JOB = small_job(200, box=24)
# A checkpoint at every step makes it last for seconds on a machine of any speed.
SLOW = small_job(200, box=24, checkpoint_minutes=1e-9)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    directory = tmp_path_factory.mktemp("unbroken")
    hpcflock.run(JOB, directory)
    return directory


def nodes_in_use():
    (nodes,) = ask("squeue", "--noheader", "--states=RUNNING", "--format=%N")
    return ask("scontrol", "show", "hostnames", nodes)


def test_ranks_in_an_allocation_spread_over_its_nodes(tmp_path, unbroken):
    job = write_toml(tmp_path / "job.toml", JOB)
    wire = ("ip", "netns", "exec", "node3", "cat", "/sys/class/net/wire/statistics/rx_bytes")
    before = int(*ask(*wire))
    result = call("run", job, "-o", tmp_path / "out", "--ranks", 3, launcher=["salloc", "--nodes=3"])
    assert result.returncode == 0, result.stderr
    assert_same_run(tmp_path / "out", unbroken)
    # 200 halos of about 100 records.
    assert int(*ask(*wire)) - before > 300_000


@pytest.mark.parametrize(("fault", "which"), [(dead, 1), (cut_off, 0)])
def test_a_submitted_run_outlives_a_node(tmp_path, unbroken, fault, which):
    job, out = write_toml(tmp_path / "job.toml", SLOW), tmp_path / "out"
    assert call("submit", job, "-o", out, "--cluster", write_site(tmp_path, nodes=2)).returncode == 0
    wait_until(lambda: committed_step(out) > 0)
    with fault(nodes_in_use()[which]):
        wait_until(lambda: hpcflock.status(out)["done"] or not queue())
        wait_until(lambda: not queue())
    assert "resuming at step" in (out / "slurm.log").read_text()
    assert_same_run(out, unbroken)


@pytest.mark.parametrize(("fault", "ranks", "which"), [(dead, 1, 0), (cut_off, 2, 0)])
def test_a_campaign_outlives_a_node(tmp_path, unbroken, fault, ranks, which):
    job, out = write_toml(tmp_path / "job.toml", SLOW | {"ranks": ranks, "replicas": 1}), tmp_path / "out"
    with started("campaign", job, "-o", out, "--cluster", write_site(tmp_path)) as driver:
        wait_until(lambda: hpcflock.open_point(out).attrs["step"] > 0)
        assert len(nodes_in_use()) == ranks
        with fault(nodes_in_use()[which]):
            assert driver.wait(240) == 0, driver.stderr.read()
    assert len(list((out / "logs").iterdir())) > 1
    assert_same_run(hpcflock.open_point(out).attrs["directory"], unbroken)
