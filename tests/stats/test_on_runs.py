import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hpcflock
from hpcflock import stats

PARTICLES, SPEED = 50, 0.5
JOB = {
    "seed": 1,
    "steps": 2000,
    "model": {"name": "vicsek", "speed": SPEED, "eta": 1.0},
    "system": {"particles": PARTICLES, "box": 8},
    "record": {"observables": ["polarization", "center_of_mass"], "observables_every": 1},
}


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    """At full noise every heading is drawn anew each step, so all answers are those of random walks."""
    path = tmp_path_factory.mktemp("run") / "gas"
    hpcflock.run(
        JOB | {"record": JOB["record"] | {"snapshots_every": 20, "fields_every": 20, "field_cell": 1}}, path
    )
    return path


def assert_agrees(result, name, truth):
    result = result.compute()
    assert (abs(result[name] - truth) < 4 * result[f"{name}_error"]).all()
    assert (result[f"{name}_error"] < 0.2 * truth).all()


def test_the_order_of_random_headings(directory):
    summary = stats.summarize(hpcflock.open_run(directory)["polarization"]).compute()
    assert_agrees(summary, "mean", np.sqrt(np.pi / 4 / PARTICLES))
    assert_agrees(summary, "susceptibility", 1 - np.pi / 4)
    assert_agrees(summary, "binder", 1 - (2 - 1 / PARTICLES) / 3)
    assert summary["equilibrated"]


def test_the_motion_of_random_walkers(directory):
    run = hpcflock.open_run(directory)
    center = stats.center_of_mass_displacement(run["center_of_mass"]).sel(lag=slice(20))
    assert_agrees(center, "mean_square", SPEED**2 * center["lag"] / PARTICLES)
    within = stats.particle_displacement(run, origins=20).sel(lag=slice(100))
    assert_agrees(within, "mean_square", SPEED**2 * within["lag"] * (1 - 1 / PARTICLES))


def test_the_structure_of_an_ideal_gas(directory):
    run = hpcflock.open_run(directory)
    assert_agrees(stats.pair_correlation(run, bins=8), "pair_correlation", 1)
    assert_agrees(stats.structure_factor(run.drop_dims("frame")), "structure_factor", 1)
    xr.testing.assert_allclose(stats.number_fluctuations(run), stats.number_fluctuations(run, cell=1))


@pytest.mark.parametrize(
    "measure", [stats.velocity_correlation, stats.structure_factor, stats.number_fluctuations]
)
def test_a_checkpoint_reads_as_the_last_frame(directory, measure):
    last = hpcflock.open_run(directory).drop_dims("field_frame").isel(frame=-1)
    xr.testing.assert_allclose(measure(hpcflock.load_state(directory)), measure(last).compute())


def test_analysis_imports_neither_the_engine_nor_plotting():
    program = "import sys, hpcflock.stats; print(*{'matplotlib', 'numba', 'mpi4py'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", program], text=True).strip()
