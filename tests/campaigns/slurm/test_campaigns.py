import signal
import subprocess
import time

import psutil
import pytest
import xarray

import hpcflock
from tests.support.campaigns import sweep_job
from tests.support.commands import assert_same_run, call, started, wait_until, write_toml
from tests.support.slurm import AWKWARD, queue, write_site

pytestmark = pytest.mark.cluster

LONG = sweep_job(
    {"model.eta": [0.3]},
    replicas=1,
    steps=10**8,
    record={"observables_every": 1000, "checkpoint_minutes": 0.01},
)


def step_of(directory):
    return hpcflock.open_point(directory).attrs["step"]


def assert_equals_a_local_run(directory):
    single = {key: value for key, value in LONG.items() if key not in ("sweep", "replicas")}
    hpcflock.run(single | {"steps": step_of(directory)}, directory.with_name("local"))
    assert_same_run(hpcflock.open_point(directory).attrs["directory"], directory.with_name("local"))


def test_results_equal_local_ones_under_awkward_names(tmp_path):
    home = tmp_path / AWKWARD
    home.mkdir()
    job = sweep_job({"model.eta": [0.1, 0.4, 0.7]}, replicas=3)
    site = write_site(home, cores=2, jobs=2, name=AWKWARD + "\\", prologue=['echo "$SLURM_JOB_NAME" > name'])
    result = call("campaign", write_toml(home / "job.toml", job), "-o", "out", "--cluster", site, cwd=home)
    assert result.returncode == 0, result.stderr
    xarray.testing.assert_identical(
        hpcflock.open_campaign(home / "out"), hpcflock.campaign(job, tmp_path / "local", workers=1)
    )
    assert (home / "out/name").read_text() == AWKWARD + "\\\n"
    assert any("tls://198.51.100.254" in log.read_text() for log in (home / "out/logs").iterdir())
    assert not list(tmp_path.rglob("gotcha")) + list(home.rglob("*.pem"))
    assert wait_until(lambda: not queue(), 20)


def test_mpi_runs_share_a_job_beside_that_of_serial_runs(tmp_path):
    sizes = {"system.box": [6, 10], "ranks": [1, 2]}
    job, out = sweep_job(sizes | {"together": list(sizes)}, steps=10), tmp_path / "out"
    site = write_site(tmp_path, cores=4, jobs=3)
    result = call("campaign", write_toml(tmp_path / "job.toml", job), "-o", out, "--cluster", site)
    assert result.returncode == 0, result.stderr
    assert hpcflock.status(out)["ranks"] == 2
    assert len(list((out / "logs").iterdir())) == 2
    serial = hpcflock.campaign(
        sweep_job({"system.box": sizes["system.box"]}, steps=10), tmp_path / "serial", workers=1
    )
    xarray.testing.assert_equal(hpcflock.open_campaign(out).polarization, serial.polarization)


def test_a_cancelled_job_is_replaced_and_ctrl_c_cancels_the_rest(tmp_path):
    out, site = tmp_path / "out", write_site(tmp_path, jobs=3, cores=2)
    with started("campaign", write_toml(tmp_path / "job.toml", LONG), "-o", out, "--cluster", site) as driver:
        wait_until(lambda: step_of(out))
        assert (out / "keys/key.pem").stat().st_mode & 0o077 == 0
        sockets = [each for each in psutil.Process(driver.pid).net_connections() if each.status == "LISTEN"]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1", "198.51.100.254"}
        # One run needs one job, whatever the site allows.
        (first,) = queue()
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: first not in queue())
        reached = step_of(out)
        wait_until(lambda: step_of(out) > reached)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 75
    assert wait_until(lambda: not queue(), 20)
    assert hpcflock.status(out)["failed"] == 0
    assert_equals_a_local_run(out)


def test_a_run_outlasts_its_jobs_and_a_killed_driver_leaves_none(tmp_path):
    out, site = (
        tmp_path / "out",
        write_site(tmp_path, walltime="0:01:00", prologue=["touch begun-$SLURM_JOB_ID"]),
    )
    job = LONG | {"record": {"observables_every": 1000}}
    with started("campaign", write_toml(tmp_path / "job.toml", job), "-o", out, "--cluster", site) as driver:
        # With ten minutes between checkpoints, only the end of a job commits.
        reached = wait_until(lambda: step_of(out))
        wait_until(lambda: hpcflock.status(out)["running"] and len(list((out / "logs").iterdir())) > 1)
        wait_until(lambda: time.time() > min(log.stat().st_mtime for log in out.glob("begun-*")) + 61)
        driver.kill()
    assert wait_until(lambda: not queue(), 30)
    assert step_of(out) > reached
    assert hpcflock.open_point(out).polarization.notnull().all()


def test_jobs_are_released_as_the_work_drains_and_queued_ones_after_a_kill(tmp_path):
    job = LONG | {"sweep": {"steps": [10, 20, 10**8]}}
    out, site = tmp_path / "out", write_site(tmp_path, jobs=3)
    with started("campaign", write_toml(tmp_path / "job.toml", job), "-o", out, "--cluster", site):
        wait_until(lambda: hpcflock.status(out)["done"] == 2)
        assert wait_until(lambda: len(queue()) == 1, 30)
    held = write_site(tmp_path, directives=["--hold"])
    with started("campaign", tmp_path / "job.toml", "-o", out, "--cluster", held) as driver:
        wait_until(lambda: queue("--states=PENDING"))
        driver.kill()
        driver.wait()
    assert wait_until(lambda: not queue("--states=PENDING"), 30)


@pytest.mark.parametrize(
    ("site", "status", "cause"),
    [
        ({"partition": "nowhere"}, 2, "invalid partition specified: nowhere"),
        ({"memory": "9TB"}, 2, "Requested node configuration is not available"),
        ({"partition": "brief"}, 1, "PartitionTimeLimit"),
        ({"interface": "ib7"}, 2, "no such network interface"),
        ({"prologue": ["echo module python not found; exit 1"]}, 1, "module python not found"),
        ({"connect_timeout": 1, "scheduler_interface": "lo"}, 1, "scheduler_interface to one of wire"),
    ],
)
def test_the_real_cause_is_told(tmp_path, site, status, cause):
    site_file = write_site(tmp_path, **site)
    result = call(
        "campaign",
        write_toml(tmp_path / "job.toml", sweep_job()),
        "-o",
        tmp_path / "out",
        "--cluster",
        site_file,
    )
    assert result.returncode == status
    assert cause in result.stderr
    assert "Traceback" not in result.stderr.partition("error: ")[0]
    assert (tmp_path / "out").exists() == (status == 1)


def test_the_driver_as_a_job(tmp_path):
    job, out = write_toml(tmp_path / "job.toml", sweep_job()), tmp_path / AWKWARD
    result = call(
        "campaign", job, "-o", out, "--cluster", write_site(tmp_path), "--submit", "--set", "steps=30"
    )
    assert result.returncode == 0, result.stderr
    assert hpcflock.status(out)["runs"] == 4
    wait_until(lambda: not queue())
    assert hpcflock.status(out)["done"] == 4, (out / "slurm.log").read_text()
    assert hpcflock.open_campaign(out).step[-1] == 30
