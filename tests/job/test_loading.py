import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from hpcflock.errors import InputError
from hpcflock.job import load_job


@pytest.mark.parametrize(
    ("system", "particles", "box"),
    [
        ({"density": 2, "box": 32}, 2048, (32, 32)),
        ({"density": 0.5, "box": [1024, 64]}, 32768, (1024, 64)),
        ({"particles": 100, "box": 7.5}, 100, (7.5, 7.5)),
        ({"particles": 800, "density": 2}, 800, (20, 20)),
        ({"particles": 1000, "density": 1, "dimensions": 3}, 1000, (10, 10, 10)),
        ({"density": 0.16, "box": 100, "dimensions": 3}, 160_000, (100, 100, 100)),
        ({"density": 1, "box": [2, 3, 4]}, 24, (2, 3, 4)),
        ({"density": 0.29, "box": 10}, 29, (10, 10)),
        ({"particles": 2048, "density": 2, "box": 32}, 2048, (32, 32)),
        ({"particles": 5, "boundary": "open"}, 5, None),
    ],
)
def test_any_two_of_particles_density_and_box_give_the_third(document, system, particles, box):
    resolved = load_job(document | {"system": system}).system
    assert (resolved.particles, resolved.box) == (particles, box)
    assert resolved.density == (box and pytest.approx(particles / np.prod(box)))


def test_defaults_come_from_the_model():
    job = load_job({"model": {"name": "correlated_noise", "k": 4, "eta": 1}, "system": {"particles": 9}})
    assert (job.system.dimensions, job.system.boundary.as_given(), job.initial.kind) == (2, "open", "ordered")
    assert job.record.observables == job.model.default_observables()


def test_costly_observables_follow_the_interval_of_the_others(document):
    assert load_job(document, ["record.observables_every=7"]).record.costly_every == 7


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("model.etta=1", ["model.etta", "did you mean eta?"]),
        ("stpes=1", ["stpes", "did you mean steps?"]),
        ("Steps=1", ["Steps", "did you mean steps?"]),
        ("recrod.snapshots_every=1", ["recrod", "did you mean record?"]),
        ("record.snapshot_every=1", ["record.snapshot_every", "did you mean snapshots_every?"]),
        ("model.name=viscek", ["model.name", "vicsek", "cohesive"]),
        ("model.name=", ["model.name is missing", "vicsek"]),
        ("model.eta=", ["model.eta is missing"]),
        ("model.gamma=2", ["model.gamma", "speed, eta, radius"]),
        ("model.noise=vectoral", ["model.noise", "did you mean vectorial?", "angular, vectorial, ball"]),
        ("model.eta=-1", ["model.eta = -1", "at least 0"]),
        ("model.eta=nan", ["model.eta = nan", "finite"]),
        ("model.eta=inf", ["model.eta = inf", "finite"]),
        ("model.eta=true", ["model.eta = true", "number"]),
        ("model.eta=0,3", ['model.eta = "0,3"', "as in 0.5"]),
        ("model.eta=[0.1, 0.2]", ["model.eta", "one number"]),
        ("model.eta=3", ["eta = 3", "half_width"]),
        ("model.density=2", ["model.density", "belongs in [system]"]),
        ("record.steps=2", ["record.steps", "belongs at the top"]),
        ("eta=2", ["belongs in [model]"]),
        ("steps=1.5", ["steps = 1.5", "whole number"]),
        ("steps=-1", ["steps = -1", "at least 0"]),
        ("steps=1e300", ["steps"]),
        ("system=3", ["system = 3", "table"]),
        ("system.box=", ["two of particles, density and box"]),
        ("system.box=[1, 2, 3, 4]", ["system.box has 4 sides"]),
        ("system.box=[8, -1]", ["system.box = -1", "above 0"]),
        ("system.box=[8, true]", ["system.box", "number"]),
        ("system.box=1e200", ["system.box", "out of range"]),
        ("system.box=1e5", ["20000000000 particles", "2,000,000,000"]),
        ("system.density=1e-9", ["system.density", "1 to"]),
        ("system.particles=5", ["makes 2048 particles", "system.particles = 5", "only two"]),
        ("system.particles=2000000001", ["system.particles", "at most 2e+09"]),
        ("system.boundary=open", ["system.box", "particles alone"]),
        ("system.dimensions=1", ["system.dimensions = 1", "2 or 3"]),
        ("initial.kind=file", ["initial.path is missing"]),
        ("initial.spacing=1", ["initial.spacing", '"droplet"']),
        ("record.observables=[polarisation]", ["record.observables", "did you mean polarization?"]),
        ("record.histograms=[sped]", ["record.histograms", "did you mean speed?"]),
        ("record.observables_every=0", ["record.observables_every = 0", "at least 1"]),
        ("record.costly_every=25", ["record.costly_every = 25", "multiple", "such as 30"]),
        ("replicas=3", ["`hpcflock campaign`"]),
        ("sweep.model.eta=[0.1]", ["`hpcflock campaign`"]),
    ],
)
def test_a_refusal_is_one_line_that_names_file_key_and_remedy(tmp_path, override, words):
    path = tmp_path / "job.toml"
    path.write_text('[model]\nname = "vicsek"\nspeed = 0.5\neta = 0.3\n[system]\ndensity = 2\nbox = 32\n')
    with pytest.raises(InputError) as refusal:
        load_job(path, [override])
    message = str(refusal.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    assert [word for word in words if word not in message] == []


def test_a_misspelt_required_key_is_not_also_called_missing(document):
    with pytest.raises(InputError, match="did you mean eta") as refusal:
        load_job(document, ["model.eta=", "model.ETA=0.3"])
    assert "missing" not in str(refusal.value)


def test_choices_may_come_in_any_letter_case(document):
    choices = {
        "model.name": "VICSEK",
        "model.eta_convention": "Half-Width",
        "system.boundary": "Periodic",
        "initial.kind": "ORDERED",
        "record.observables": "[Polarization, MEAN_SPEED]",
    }
    shouted = load_job(document, [f"{key}={value}" for key, value in choices.items()])
    plain = load_job(document, [f"{key}={value.lower().replace('-', '_')}" for key, value in choices.items()])
    assert shouted == plain
    assert (shouted.model.eta_convention, shouted.initial.kind) == ("half_width", "ordered")


def test_numpy_values_work_and_the_callers_dict_is_left_alone(document):
    document["system"] = {"particles": np.int64(10), "box": np.array([4.0, 5.0])}
    assert load_job(document, ["model.eta=0.1"]).system.box == (4, 5)
    assert document["model"] == {"name": "vicsek", "speed": 0.5, "eta": 0.3}


def test_a_job_survives_json_and_pickle(document):
    job = load_job(document, ["system.density=0.7", "initial.kind=ring", "record.histograms=speed"])
    assert load_job(json.loads(json.dumps(job.to_dict()))) == job
    assert pickle.loads(pickle.dumps(job)) == job


def test_paths_start_at_the_job_file_but_on_the_command_line_at_the_shell(tmp_path, monkeypatch):
    (tmp_path / "jobs" / "starts").mkdir(parents=True)
    (tmp_path / "jobs" / "starts" / "a.csv").write_text("1,1,1,0\n")
    (tmp_path / "b.csv").write_text("1,1,1,0\n2,2,1,0\n")
    (tmp_path / "jobs" / "job.toml").write_text(
        "model = {name = 'vicsek', speed = 0.5, eta = 0.3}\nsystem.box = 8\ninitial.path = 'starts\\a.csv'\n"
    )
    monkeypatch.chdir(tmp_path)
    assert Path(load_job("jobs/job.toml").initial.path) == tmp_path / "jobs" / "starts" / "a.csv"
    assert load_job("jobs/job.toml", ["initial.path=b.csv"]).system.particles == 2


def test_a_pattern_in_an_override_is_looked_for_in_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "jobs").mkdir()
    (job := tmp_path / "jobs/job.toml").write_text('model = { name = "vicsek", speed = 0.5, eta = 0.3 }')
    (tmp_path / "frame.0.csv").write_text("x,y,angle\n1,1,0\n2,2,1\n")
    monkeypatch.chdir(tmp_path)
    assert load_job(job, ["system.box=8", "initial.path=frame.*.csv"]).system.particles == 2
