import csv
import subprocess
import sys
import warnings

import gsd.hoomd
import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hpcflock
from hpcflock import InputError, Simulation, plots
from hpcflock.exports import export
from hpcflock.job import load_job
from hpcflock.report import write_report
from hpcflock.rules import Vector, mean
from tests.support.drifters import Drifters

SYSTEM = {"particles": 200, "box": 10, "species": [0.75, 0.25]}
RECORD = {"observables_every": 1, "snapshots_every": 1, "state": ["company", "pull"]}
JOB = {"steps": 30, "model": {"name": Drifters}, "system": SYSTEM, "record": RECORD}


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    path = tmp_path_factory.mktemp("drifters") / "run"
    hpcflock.run(JOB | {"steps": 11}, path)
    hpcflock.run(JOB, path)
    return path


@pytest.fixture(scope="module")
def run(directory):
    return hpcflock.open_run(directory).load()


def test_own_observables_are_the_means_over_the_snapshots(run):
    x, y = run.position[..., 0], run.position[..., 1]
    expected = {
        "left": run.heading[..., 0].where(x < 5),
        "Pull": run.pull,
        "huge": y * 1e15,
        "tiny": y * -1e-12,
        "share_left": x < 5,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(run[name], values.astype(float).mean("particle"), rtol=1e-6, err_msg=name)
    np.testing.assert_array_equal(run.clock, run.step)
    assert run.nobody.isnull().all()
    # Nobody has company before the first step, and the logarithm of 0 is no number.
    assert run.spoilt.isnull().values.tolist() == [True] + [False] * 30


def test_a_restart_changes_no_sample(run):
    simulation = Simulation(JOB)
    simulation.advance(30)
    series = simulation.observables()
    xr.testing.assert_equal(series, run[list(series)])


def test_a_rule_says_what_its_velocity_is(run):
    moves = (run.position + 10 * run.image).diff("frame")
    np.testing.assert_allclose(run.velocity[:-1], moves, atol=1e-6)
    np.testing.assert_allclose(run.mean_velocity, run.velocity.mean("particle"), atol=1e-6)
    np.testing.assert_allclose(run.mean_speed, np.linalg.norm(run.velocity, axis=2).mean(1), atol=1e-6)


def test_a_fast_rule_with_short_steps_is_judged_by_its_moves():
    fast = JOB | {"model": {"name": Drifters, "speed": 5000.0, "dt": 1e-4}}
    Simulation(fast).advance(2)
    with pytest.raises(hpcflock.HpcflockError, match="longer than 250 radii"):
        Simulation(fast | {"model": fast["model"] | {"dt": 1.0}}).advance(2)


def test_a_tiled_state_keeps_its_species(directory):
    state = hpcflock.load_state(directory)
    tiled = JOB | {"system": {"species": SYSTEM["species"]}, "initial": {"tile": [2, 1]}}
    with warnings.catch_warnings(action="error"):
        larger = Simulation(tiled, start=state).state()
    for name in ("species", "heading", "company"):
        np.testing.assert_allclose(larger[name], np.repeat(state[name].values, 2, axis=0), atol=1e-6)
    np.testing.assert_allclose(np.diff(larger.position, axis=0)[::2], [[10, 0]] * 200, atol=1e-6)
    with pytest.raises(InputError, match="sortby"):
        load_job(JOB, start=state.isel(particle=slice(None, None, -1)).drop_vars("particle"))


def test_exports_hold_state_species_and_own_observables(directory, run, tmp_path):
    for suffix in ("gsd", "h5md", "csv", "nc"):
        export(directory, tmp_path / f"run.{suffix}")
    with gsd.hoomd.open(tmp_path / "run.gsd") as frames:
        assert frames[-1].particles.types == ["0", "1"]
        np.testing.assert_array_equal(frames[-1].particles.typeid, run.species)
        np.testing.assert_array_equal(frames[-1].log["particles/company"], run.company[-1])
    with h5py.File(tmp_path / "run.h5md") as file:
        np.testing.assert_array_equal(file["particles/trajectory/species"], run.species)
        np.testing.assert_array_equal(file["particles/trajectory/pull/value"][..., :2], run.pull)
        np.testing.assert_array_equal(file["observables/left/value"], run.left)
    with (tmp_path / "run.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert {"left_mean", "Pull_x_mean", "polarization_by_species_1_mean"} <= row.keys()
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf"), run)


def test_pictures_and_the_report_show_them(directory, run, tmp_path):
    def colors(name):
        ax = plots.snapshot(run, color=name, ax=Figure().add_subplot())
        return np.unique(ax.collections[0].get_facecolor(), axis=0, return_inverse=True)[1].ravel()

    for name, values in {"species": run.species.values, "company": run.company.values[-1]}.items():
        assert len({*zip(colors(name), values, strict=True)}) == len({*values}) == len({*colors(name)})
    with pytest.raises(InputError, match=r"record\.state"):
        colors("mood")
    plots.movie(run.isel(frame=[0, 1]), tmp_path / "species.gif", color="species")
    page = write_report(directory, tmp_path / "report.html").read_text()
    assert all(name in page for name in ("share_left", "polarization_by_species_1", "Its species"))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (lambda me: me.speed, "must return a dict"),
        (lambda me: {"polarization": 1}, "is taken"),
        (lambda me: {"a b": 1}, "cannot name"),
        (lambda me: {"triple": Vector(1, 2, 3)}, "Vector of 2"),
        (lambda me: {"some": mean(1, where=me.speed)}, "needs a comparison"),
        (lambda me: {"some": me.mood}, 'line .*no "mood"'),
        (lambda me: {"company": me.company}, "record.state: another variable"),
    ],
)
def test_a_faulty_observable_is_refused(observed, message):
    class Faulty(Drifters):
        def observe(self, me):
            return observed(me)

    with pytest.raises(InputError, match=message):
        load_job(JOB | {"model": {"name": Faulty}})


NOTEBOOK = """
import hpcflock
from pydantic import Field

TURN = 0.1

class Mine(hpcflock.Model):
    speed: float = 0.5
    eta: float = Field(ge=0)

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.heading = random.turned(total.unit(me.heading), self.eta).rotated(TURN)
        me.move(self.speed * me.heading)

    def observe(self, me):
        return {"upward": me.heading[1]}

system = {"particles": 100, "box": 5, "species": [0.5, 0.5]}
job = {"steps": 200, "model": {"name": Mine, "eta": 1.0}, "system": system}
run = hpcflock.run(job, "run", ranks=2).load()
heading = "a variable that only shares its name with an attribute"
precision = {"observable": "upward", "error": 1, "most_steps": 200}
more = {"sweep": {"model.eta": [1.0, 2.0]}, "precision": precision}
hpcflock.campaign(job | more, "campaign", workers=1)
campaign = hpcflock.open_campaign("campaign").sel(eta=1.0, replica=0)
assert (campaign.upward == run.upward).all()
assert (campaign.polarization_by_species == run.polarization_by_species).all()
for observable in ("upward", "polarization_by_species"):
    hpcflock.plots.overview(hpcflock.open_campaign("campaign"), observable=observable)
hpcflock.report.write_report("campaign")
hpcflock.run(job, "run")
TURN = 0.2
hpcflock.run(job, "run")
"""


@pytest.mark.slow
def test_a_class_with_no_file_reaches_ranks_and_workers_and_is_remembered(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )
    assert f"line {len(NOTEBOOK.splitlines())}," in done.stderr, done.stderr
    assert "holds a different run: model.source" in done.stderr
