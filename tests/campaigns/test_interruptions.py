import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import xarray

import hpcflock
from hpcflock.storage.claim import Claim
from tests.support.campaigns import sweep_job
from tests.support.commands import call, contents, descendants, started, wait_until, write_toml

JOB = sweep_job(steps=60_000, system={"density": 2, "box": 24}, record={"checkpoint_minutes": 0.001})


def has_partial_run(directory):
    is_sampled = hpcflock.open_campaign(directory).polarization.isel(step=[0, -1]).notnull().compute()
    return (is_sampled.isel(step=0) & ~is_sampled.isel(step=1)).any()


def are_gone(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


@pytest.mark.slow
def test_ctrl_c_and_kills_of_worker_and_driver_change_no_bit(tmp_path, client):
    out = tmp_path / "out"
    command = ("campaign", write_toml(tmp_path / "job.toml", JOB), "-o", out, "--workers", 1)
    with started(*command) as driver:
        wait_until(lambda: has_partial_run(out))
        workers = descendants(driver, "dask_worker")
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 75
        assert "Traceback" not in driver.stderr.read()
    assert are_gone(workers)
    assert hpcflock.status(out)["running"] == 0

    with started(*command) as driver:
        wait_until(lambda: hpcflock.status(out)["running"])
        descendants(driver, "dask_worker")[0].kill()
        second = call(*command)
        assert (second.returncode, f"being written by process {driver.pid}" in second.stderr) == (2, True)
        wait_until(lambda: hpcflock.status(out)["running"])
        workers = descendants(driver, "dask_worker")
        driver.kill()
    wait_until(lambda: are_gone(workers))

    assert hpcflock.status(out)["failed"] == 0
    xarray.testing.assert_identical(
        hpcflock.campaign(JOB, out, client=client),
        hpcflock.campaign(JOB, tmp_path / "unbroken", client=client),
    )
    assert len(contents(out)) == 4 + 1


def test_a_run_that_another_process_holds_is_waited_for(tmp_path, client):
    hpcflock.campaign(sweep_job(), tmp_path, client=client)
    held = Path(hpcflock.open_point(tmp_path, eta=0.2).attrs["directory"])
    claim = Claim(held)
    with ThreadPoolExecutor() as threads:
        extending = threads.submit(hpcflock.campaign, sweep_job(steps=80), tmp_path, client=client)
        try:
            wait_until(lambda: len(list(tmp_path.rglob("run-80.h5"))) == 3)
            assert not (held / "run-80.h5").exists()
        finally:
            claim.release()
        assert extending.result().polarization.notnull().all()


DEADLY = """
import os, sys
from hpcflock.models.vicsek import Vicsek

class Deadly(Vicsek):
    def neighborhood(self, particles):
        if self.eta > 0.5 and "dask_worker" in sys.argv[0]:
            os.kill(os.getpid(), 9)
        return super().neighborhood(particles)
"""


@pytest.mark.slow
def test_a_run_that_kills_every_worker_fails_alone(tmp_path):
    (tmp_path / "rule.py").write_text(DEADLY)
    job = write_toml(
        tmp_path / "job.toml", sweep_job(replicas=1, model={"name": "rule.py:Deadly", "speed": 0.5})
    )
    impatient = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    result = call("campaign", job, "-o", tmp_path / "out", "--workers", 1, env=impatient)
    assert (result.returncode, "give the workers more memory" in result.stderr) == (1, True)
    status = hpcflock.status(tmp_path / "out")
    assert (status["done"], status["failed"]) == (1, 1)


def test_a_campaign_that_would_never_end_opens_what_exists(tmp_path, client):
    job = sweep_job({"model.eta": [0.2]}, steps=1e15, replicas=1, record={"histograms": ["speed"]})
    with pytest.warns(UserWarning, match="this job will write"):
        found = hpcflock.campaign(job, tmp_path, client=client, max_time=0)
        assert found.sizes["step"] == 1
        wait_until(lambda: hpcflock.campaign(job, tmp_path, client=client, max_time=0.5).sizes["step"] > 1)
    found = hpcflock.open_campaign(tmp_path)
    run = hpcflock.open_point(tmp_path)
    for name in ("polarization", "speed_histogram"):
        assert (found[name].squeeze(["eta", "replica"]).values == run[name].values).all()
