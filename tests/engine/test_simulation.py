import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray

import hpcflock
from tests.support.commands import small_job

JOB = {"model": {"name": "vicsek", "speed": 0.5, "eta": 0.2}, "system": {"density": 2, "box": 12}}


def test_state_and_observables():
    simulation = hpcflock.Simulation(JOB)
    simulation.advance(25)
    simulation.observables()
    simulation.advance(np.int64(5))
    state, observables = simulation.state(), simulation.observables()
    assert simulation.step == state.attrs["step"] == 30
    assert state.position.dims == state.heading.dims == state.velocity.dims == ("particle", "axis")
    np.testing.assert_allclose(state.velocity, 0.5 * state.heading)
    assert observables.step.values.tolist() == [0, 10, 20, 30]
    np.testing.assert_allclose(
        observables.mean_velocity.sel(step=30), state.velocity.mean("particle"), atol=1e-6
    )


def test_splitting_the_steps_and_looking_change_nothing():
    whole, split = hpcflock.Simulation(JOB), hpcflock.Simulation(JOB)
    whole.advance(100)
    for steps in (0, 1, 36, 63):
        split.advance(steps)
        split.state()
    xarray.testing.assert_identical(whole.state(), split.state())


@pytest.mark.parametrize("steps", [-1, 2.5, "3"])
def test_bad_step_counts_are_refused(steps):
    with pytest.raises(hpcflock.InputError, match="whole number"):
        hpcflock.Simulation(JOB).advance(steps)


def test_other_threads_run_during_a_kernel_call():
    engine = hpcflock.Simulation(JOB)._engine
    worker = threading.Thread(target=engine.advance, args=(40_000,))
    worker.start()
    seen = set()
    while worker.is_alive():
        seen.add(engine.step)
    # All these steps are one call: under the GIL, only its two ends could be seen.
    assert len(seen) > 2


def test_serial_use_imports_no_mpi():
    script = f"import sys, hpcflock; hpcflock.Simulation({JOB}).advance(1); sys.exit('mpi4py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_it_offers_the_fields_of_a_stored_run_and_says_that_it_keeps_no_snapshots(tmp_path, caplog):
    job = small_job(steps=70)
    simulation = hpcflock.Simulation(job)
    simulation.advance(45)
    assert simulation.observables().field_frame.values.tolist() == [0, 30]
    simulation.advance(25)
    stored = hpcflock.run(job, tmp_path)[["polarization", "density", "momentum"]]
    xarray.testing.assert_equal(simulation.observables()[list(stored)], stored)
    assert "keeps no snapshots" in caplog.text


def test_it_refuses_steps_beyond_the_limit():
    with pytest.raises(hpcflock.InputError, match="from 0 to 10"):
        hpcflock.Simulation(small_job()).advance(10**15 + 1)
