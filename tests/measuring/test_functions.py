"""Functions of a frame: what they get and give, and what happens when they fail or change."""

import shutil

import numpy as np
import pytest
import xarray as xr

import hpcflock
from hpcflock import HpcflockError, InputError, Simulation, stats
from hpcflock.job import load_job
from hpcflock.job.resources import memory_on_host
from tests.measuring.jobs import INSTRUMENTS, job_with


def test_a_function_gives_what_it_would_on_the_stored_frames(tmp_path):
    record = {"snapshots_every": 20, "fields_every": 20}
    run = hpcflock.run(job_with("own", "top", "sk", record=record), tmp_path / "run").load()
    assert run.own_step.values.tolist() == [20, 30, 40, 50, 60]
    np.testing.assert_array_equal(
        run.own_first.sel(own_step=[20, 40]), run.position.sel(frame=[20, 40])[:, 0]
    )
    np.testing.assert_array_equal(run.top_density, run.density.max(["x", "y"]))
    assert (
        run.own_first.dims == ("own_step", "axis") and (run.own_tenths.sum("own_tenths_index") == 216).all()
    )
    direct = stats.structure_factor(run, 2.0)
    summary = stats.summarize(run.sk_structure_factor, discard=0)
    np.testing.assert_allclose(summary["mean"], direct.structure_factor, rtol=1e-12)
    np.testing.assert_array_equal(summary.sk_wavenumber, direct.wavenumber)

    simulation = Simulation(job_with("own", "top", "sk"))
    assert "own_width" not in simulation.observables()
    simulation.advance(60)
    xr.testing.assert_equal(series := simulation.observables(), run[list(series)])


def test_results_may_be_complex_or_bare_and_have_text_labels():
    def mixed(state):
        return {"z": 1 + 2j, "by": xr.DataArray([1, 2], {"side": ["right", "left"]})}

    measure = {"a": {"use": mixed, "every": 1}, "b": {"use": lambda state: 3, "every": 1}}
    found = Simulation(job_with(measure=measure)).observables().squeeze()
    assert [found.a_z_real, found.a_z_imag, found.a_by.sel(a_side="left"), found.b_value] == [1, 2, 2, 3]


@pytest.mark.parametrize("step", [30, 60])
def test_a_failure_names_the_line_and_the_run_resumes_from_that_step(step, tmp_path, monkeypatch):
    # This observable resets what particles carry for it, at the very step that fails.
    record = {"observables": ["polarization", "encounters"], "encounter_window": 30, "snapshots_every": 30}
    job, out = job_with("near", "own", record=record), tmp_path / "broken"
    whole = hpcflock.run(job, tmp_path / "whole")
    monkeypatch.setenv("FAIL_AT", str(step))
    for _ in range(2):
        with pytest.raises(
            HpcflockError, match=rf"own, at step {step}: .*instruments.py, line \d+: Zero.*\n.*raise"
        ):
            hpcflock.run(job, out)
        assert hpcflock.load_state(out).attrs["step"] == step and hpcflock.status(out)["failed"]
    assert hpcflock.open_run(out).own_step[-1] == hpcflock.open_run(out).step[-1] == step - 10
    monkeypatch.delenv("FAIL_AT")
    xr.testing.assert_identical(hpcflock.run(job, out), whole)


def test_a_simulation_goes_on_after_a_failure(monkeypatch):
    job = job_with("own", record={"fields_every": 30})
    whole, broken = Simulation(job), Simulation(job)
    whole.advance(50)
    monkeypatch.setenv("FAIL_AT", "30")
    with pytest.raises(HpcflockError, match="on purpose"):
        broken.advance(50)
    assert broken.observables().step[-1] == 20
    monkeypatch.delenv("FAIL_AT")
    broken.advance(20)
    xr.testing.assert_identical(broken.observables(), whole.observables())


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ({"a": xr.DataArray([1, 2, 3], {"k": [1, 2, 3]})}, "has the shape"),
        ({"a": xr.DataArray([1, 2], {"k": [1, 3]})}, "other labels"),
        ({"b": 1}, "it gives m_b, and before m_a"),
        (None, "not NoneType"),
        ({"a": "text"}, "must hold numbers"),
    ],
)
def test_a_change_of_shape_stops_the_run_also_when_it_resumes(later, message, tmp_path):
    def changing(state):
        return {"a": xr.DataArray([1, 2], {"k": [1, 2]})} if state.attrs["step"] < 20 else later

    for _ in range(2):
        with pytest.raises(HpcflockError, match=rf"at step 20: .*test_functions.py, line \d+: .*{message}"):
            hpcflock.run(job_with(measure={"m": {"use": changing, "every": 10}}), tmp_path / "run")
    assert hpcflock.open_run(tmp_path / "run").m_a.values.tolist() == [[1, 2]] * 2


def job_on_copy(tmp_path, name, steps):
    if not (file := tmp_path / "mine.py").exists():
        shutil.copy(INSTRUMENTS, file)
    job = job_with(name, steps=steps)
    job["measure"][name]["use"] = job["measure"][name]["use"].replace(str(INSTRUMENTS), str(file))
    return job


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("own", ".std()", ".var()"), ("near", "me.id < 50", "me.id < 51"), ("near", "high=25", "high=26")],
)
def test_a_run_never_resumes_with_another_measurement(name, old, new, tmp_path):
    hpcflock.run(job_on_copy(tmp_path, name, 20), tmp_path / "run")
    edit(tmp_path / "mine.py", "def peak", "# A remark.\nUNUSED = 1\ndef peak")
    hpcflock.run(job_on_copy(tmp_path, name, 30), tmp_path / "run")
    edit(tmp_path / "mine.py", old, new)
    with pytest.raises(InputError, match=f"measure.{name} computes something else"):
        hpcflock.run(job_on_copy(tmp_path, name, 40), tmp_path / "run")


def test_a_file_beside_the_function_is_a_part_of_it(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 2")
    (tmp_path / "mine.py").write_text("import helper\ndef scale(state): return helper.SCALE")
    measure = {"m": {"use": f"{tmp_path}/mine.py:scale", "every": 5}}
    hpcflock.run(job_with(steps=5, measure=measure), tmp_path / "run")
    edit(tmp_path / "helper.py", "2", "3")
    with pytest.raises(InputError, match="computes something else"):
        hpcflock.run(job_with(steps=10, measure=measure), tmp_path / "run")


def test_a_function_that_has_failed_may_be_mended_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("FAIL_AT", "30")
    with pytest.raises(HpcflockError, match="on purpose"):
        hpcflock.run(job_on_copy(tmp_path, "own", 40), tmp_path / "run")
    edit(tmp_path / "mine.py", 'raise ZeroDivisionError("on purpose")', "pass")
    with pytest.warns(UserWarning, match="measure.own has been changed since it failed"):
        assert hpcflock.run(job_on_copy(tmp_path, "own", 40), tmp_path / "run").own_width.size == 3
    edit(tmp_path / "mine.py", ".std()", ".var()")
    with pytest.raises(InputError, match="computes something else"):
        hpcflock.run(job_on_copy(tmp_path, "own", 50), tmp_path / "run")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"max_wavenumbr": 1}, "did you mean max_wavenumber"),
        ({"use": "hpcflock.stats.structur"}, "cannot find"),
        ({"use": "nowhere.py:f"}, "there is no file"),
        ({"use": f"{INSTRUMENTS}:nothing"}, 'has no "nothing"'),
        ({"use": f"{INSTRUMENTS}:np"}, "must be a function"),
        ({"use": lambda: 1}, "cannot be called with a frame"),
        ({"use": f"{INSTRUMENTS}:Around", "of": "fields"}, "is for functions"),
        ({"use": f"{INSTRUMENTS}:Around", "radios": 1}, "did you mean radius"),
        ({"every": 0}, "at least 1"),
        ({"of": "cells"}, "fields"),
    ],
)
def test_a_faulty_table_is_refused(table, message):
    measure = {"sk": {"use": "hpcflock.stats.structure_factor", "every": 5} | table}
    with pytest.raises(InputError, match=f"measure.sk.*{message}"):
        load_job(job_with(measure=measure))


def test_a_result_never_replaces_an_observable():
    with pytest.raises(HpcflockError, match="mean_speed is taken"):
        Simulation(job_with(measure={"mean": {"use": lambda state: {"speed": 1}, "every": 1}}))


def test_the_memory_estimate_counts_gathered_particles_and_copies_but_not_for_fields():
    def added(*names):
        job = load_job(job_with(*names, system={"density": 2, "particles": 10**8}))
        return memory_on_host(job, 1000, 1) / 10**8

    assert added("own") - added() > 2 * (8 + 4 + 4 + 4) > 10 * (added("top") - added())
    assert added("near") > added()
