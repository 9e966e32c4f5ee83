import json
import shutil

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hpcflock
from tests.support.campaigns import finished_files, sweep_job
from tests.support.commands import assert_same_run, call, contents, write_toml


def alone(job, replica=0, **model):
    single = {key: value for key, value in job.items() if key not in ("sweep", "replicas", "continuation")}
    return single | {"replica": replica, "model": job["model"] | model}


def test_the_command_any_client_and_a_single_run_agree(tmp_path, client):
    job = sweep_job(record={"snapshots_every": 30})
    result = call(
        "campaign", write_toml(tmp_path / "job.toml", job), "-o", tmp_path / "local", "--workers", 2
    )
    assert result.returncode == 0, result.stderr
    dataset = hpcflock.campaign(job, tmp_path / "client", client=client)
    assert dataset.polarization.dims == ("eta", "replica", "step")
    assert isinstance(dataset.polarization.data, dask.array.Array)
    xarray.testing.assert_identical(dataset, xarray.open_dataset(tmp_path / "local", engine="hpcflock"))
    single = hpcflock.run(alone(job, 1, eta=0.6), tmp_path / "single")
    assert_array_equal(dataset.mean_velocity.sel(eta=0.6, replica=1), single.mean_velocity)
    assert (dataset.polarization.sel(replica=0) != dataset.polarization.sel(replica=1)).all()
    assert_same_run(
        hpcflock.open_point(tmp_path / "local", eta=0.6, replica=1).attrs["directory"], tmp_path / "single"
    )
    assert len(contents(tmp_path / "local")) == 4 + 1
    with xarray.open_dataset(next(iter(finished_files(tmp_path / "local"))), engine="h5netcdf") as plain:
        assert plain.position.shape == (3, 72, 2)
    status = json.loads(call("status", tmp_path / "local", "--json").stdout)
    assert (status["done"], status["waiting"], status["seconds_left"]) == (4, 0, 0)


def test_growing_a_campaign_makes_only_what_is_new(tmp_path, client):
    grown = tmp_path / "grown"
    hpcflock.campaign(sweep_job(), grown, client=client)
    first = finished_files(grown)
    wider = sweep_job({"system.box": [4, 6], "model.eta": [0.6, 0.4, 0.2]}, replicas=3)
    hpcflock.campaign(wider, grown, client=client)
    assert first.items() <= finished_files(grown).items()
    assert len(finished_files(grown)) == 18
    grown = grown.rename(tmp_path / "moved")
    longer = wider | {"steps": 100}
    xarray.testing.assert_identical(
        hpcflock.campaign(longer, grown, client=client),
        hpcflock.campaign(longer, tmp_path / "direct", client=client),
    )
    assert len(contents(grown)) == 18 + 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": {"density": 2, "box": 7}}, r"system\.box is \[6, 6\] there and \[7, 7\] here"),
        ({"sweep": {"model.eta": [0.2]}}, r"model\.eta is \[0\.2, 0\.6\] there and \[0\.2\] here"),
        ({"steps": 50}, "steps is 60 there and 50 here"),
        ({"replicas": 1}, "replicas is 2 there and 1 here"),
        ({"record": {"observables_every": 5}}, "observables_every is 10 there and 5 here"),
        ({"continuation": {"along": "model.eta"}}, "continuation is not set there"),
    ],
)
def test_any_other_change_is_refused(tmp_path, client, change, message):
    hpcflock.campaign(sweep_job(), tmp_path, client=client)
    before = contents(tmp_path)
    with pytest.raises(hpcflock.InputError, match=message):
        hpcflock.campaign(sweep_job(**change), tmp_path, client=client)
    assert contents(tmp_path) == before


def test_runs_and_campaigns_do_not_share_a_directory(tmp_path, client):
    hpcflock.campaign(sweep_job(), tmp_path / "many", client=client)
    hpcflock.run(alone(sweep_job()), tmp_path / "one")
    with pytest.raises(hpcflock.InputError, match="holds one run"):
        hpcflock.campaign(sweep_job(), tmp_path / "one", client=client)
    with pytest.raises(hpcflock.InputError, match="holds a campaign"):
        hpcflock.run(alone(sweep_job()), tmp_path / "many")


def test_points_of_different_sizes_lengths_and_intervals(tmp_path, client):
    sweep = {"system.box": [4, 6], "steps": [20, 45], "record.observables_every": [10, 15]}
    dataset = hpcflock.campaign(sweep_job({**sweep, "together": list(sweep)}), tmp_path, client=client)
    assert dataset.step.values.tolist() == [0, 10, 15, 20, 30, 45]
    assert (dataset.particles.values.tolist(), dataset.steps.values.tolist()) == ([32, 72], [20, 45])
    for box in (4, 6):
        series = dataset.polarization.sel(box=box, replica=1).dropna("step")
        run = hpcflock.open_point(tmp_path, box=box, replica=1)
        assert_array_equal(series.step, run.step)
        assert_array_equal(series, run.polarization)


def test_one_point_reads_only_its_own_runs_and_lost_ones_are_named(tmp_path, client):
    dataset = hpcflock.campaign(sweep_job(), tmp_path, client=client)
    whole = dataset.compute()
    lost, cut = (hpcflock.open_point(tmp_path, eta=0.2, replica=each).attrs["directory"] for each in (0, 1))
    shutil.rmtree(lost)
    with open(f"{cut}/run-60.h5", "r+b") as file:
        file.truncate(9000)
    xarray.testing.assert_equal(dataset.sel(eta=0.6), whole.sel(eta=0.6))
    lazy = xarray.open_dataset(tmp_path, engine="hpcflock").polarization.sel(eta=0.2)
    for replica, message in enumerate([f"{lost}: the run is missing", f"{cut}/run-60.h5: is truncated"]):
        with pytest.raises(hpcflock.HpcflockError, match=message):
            lazy.sel(replica=replica).load()
    shutil.rmtree(cut)
    xarray.testing.assert_equal(hpcflock.campaign(sweep_job(), tmp_path, client=client), whole)


LEAPING = """
import hpcflock

class Leaping(hpcflock.Model):
    speed: float = 0.5
    leap: float

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.move(self.leap * me.heading)
"""


def test_a_failing_run_is_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "rule.py").write_text(LEAPING)
    job = sweep_job({"model.leap": [1, 1000]}, model={"name": "rule.py:Leaping"})
    result = call("campaign", write_toml(tmp_path / "job.toml", job), "-o", tmp_path / "out", "--workers", 1)
    assert result.returncode == 1
    assert "2 of 4 runs failed" in result.stderr
    assert "Traceback" not in result.stderr
    status = hpcflock.status(tmp_path / "out")
    assert (status["done"], status["failed"]) == (2, 2)
    assert status["failures"][1]["point"] == {"leap": 1000, "replica": 1}
    assert "longer than 250 radii" in call("status", tmp_path / "out").stdout
    is_missing = np.isnan(hpcflock.open_campaign(tmp_path / "out").polarization).all(["replica", "step"])
    assert is_missing.values.tolist() == [False, True]


def test_a_warning_of_many_runs_reaches_the_user_once(tmp_path, client):
    hidden = "me.heading = (total * (self.leap / self.leap)).unit(if_zero=me.heading)"
    (tmp_path / "rule.py").write_text(LEAPING.replace("me.move(self.leap * me.heading)", hidden))
    job = sweep_job({"model.leap": [1, 0]}, model={"name": f"{tmp_path}/rule.py:Leaping"}, replicas=3)
    for directory in "ab":
        with pytest.warns(UserWarning, match=r"at model\.leap = 0, .*was not a number") as caught:
            hpcflock.campaign(job, tmp_path / directory, client=client)
        assert sum("was not a number" in str(each.message) for each in caught) == 1


def test_the_next_invocation_retries_a_failed_run(tmp_path, client):
    hpcflock.campaign(sweep_job(), tmp_path, client=client)
    path = next(iter(finished_files(tmp_path)))
    path.rename(tmp_path / "aside")
    path.write_text("damaged")
    with pytest.raises(hpcflock.HpcflockError, match="1 of 4 runs failed"):
        hpcflock.campaign(sweep_job(steps=80), tmp_path, client=client)
    (tmp_path / "aside").rename(path)
    assert hpcflock.campaign(sweep_job(steps=80), tmp_path, client=client).polarization.notnull().all()
    assert not list(tmp_path.rglob("error.txt"))


def test_a_bad_point_or_a_dry_run_writes_nothing(tmp_path):
    job = write_toml(
        tmp_path / "job.toml", sweep_job({"initial.spacing": [0.5, 5]}, initial={"kind": "droplet"})
    )
    refused = call("campaign", job, "-o", tmp_path / "out")
    assert (refused.returncode, "does not fit" in refused.stderr) == (2, True)
    site = {"walltime": "1:00:00", "cores": 4, "account": "lab", "skip_directives": ["--mem"]}
    site = write_toml(tmp_path / "site.toml", site)
    dry = call(
        "campaign",
        job,
        "-o",
        tmp_path / "out",
        "--set",
        "initial.spacing=0.5",
        "--dry-run",
        "--cluster",
        site,
    )
    assert dry.returncode == 0, dry.stderr
    for expected in (
        "runs        2 ",
        "core-hours",
        "disk",
        "#SBATCH --account=lab",
        "--cpus-per-task=4",
        "--tls-key",
    ):
        assert expected in dry.stdout
    assert "#SBATCH --mem" not in dry.stdout
    assert not (tmp_path / "out").exists()


def test_a_submitted_run_that_never_began_can_have_failed(tmp_path):
    (tmp_path / "submitted.toml").touch()
    assert hpcflock.status(tmp_path)["waiting"] == 1
    (tmp_path / "error.txt").write_text("its jobs ended too soon\n\n")
    assert "failed: its jobs ended too soon" in call("status", tmp_path).stdout
