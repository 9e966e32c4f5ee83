"""Every job file of the project."""

import numpy as np
import pytest

import hpcflock
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.job import read_toml
from hpcflock.models import BUILT_IN
from tests.support.engines import ROOT

SINGLE_RUNS = [path for path in sorted((ROOT / "jobs").glob("*.toml")) if path.stem != "campaign"]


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


def test_the_campaign_has_the_runs_that_the_readme_promises():
    protocol = load_campaign(ROOT / "jobs/campaign.toml")
    assert len(protocol.points) * protocol.plan.replicas == 120
