"""Every job file of the project."""

import numpy as np
import pytest

import hpcflock
from hpcflock.campaigns.planning.plan import make_plan
from hpcflock.job import read_toml
from hpcflock.models import BUILT_IN
from tests.support.engines import ROOT

SINGLE_RUNS = [path for path in sorted((ROOT / "jobs").glob("*.toml")) if path.stem != "campaign"]
STUDIES = sorted((ROOT / "jobs/papers").glob("*.toml"))


def test_each_model_has_one():
    assert BUILT_IN.keys() <= {path.stem for path in SINGLE_RUNS}


@pytest.mark.parametrize("path", SINGLE_RUNS, ids=lambda path: path.stem)
def test_it_runs_and_resumes_to_the_bits_of_a_simulation(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    for steps in (7, 20):
        run = hpcflock.run(read_toml(path) | {"steps": steps}, tmp_path)
    simulation = hpcflock.Simulation(path)
    simulation.advance(20)
    assert hpcflock.load_state(tmp_path).equals(simulation.state())
    np.testing.assert_array_equal(run.polarization, simulation.observables().polarization)


@pytest.mark.parametrize("path", [*STUDIES, ROOT / "jobs/campaign.toml"], ids=lambda path: path.stem)
def test_every_point_of_a_study_is_valid_and_its_preset_no_larger(path):
    def work(plan):
        return sum(point.work for point in plan.points) * plan.additions.replicas

    preset = path.parent / "reduced" / path.name if path in STUDIES else path
    assert 0 < work(make_plan(preset)) <= work(make_plan(path))
