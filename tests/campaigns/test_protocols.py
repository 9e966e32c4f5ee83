import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hpcflock
from hpcflock import theory
from tests.support.campaigns import finished_files, sweep_job

LOOP = sweep_job({"model.eta": [0.1, 0.5, 0.9], "system.box": [4, 6]}, continuation={"along": "model.eta"})


def test_each_point_starts_where_the_last_one_ended(tmp_path, client):
    dataset = hpcflock.campaign(LOOP | {"record": {"snapshots_every": 60}}, tmp_path, client=client)
    assert dataset.polarization.dims == ("eta", "box", "direction", "replica", "step")
    way = [("up", 0.1), ("up", 0.5), ("up", 0.9), ("down", 0.9), ("down", 0.5), ("down", 0.1)]
    runs = [hpcflock.open_point(tmp_path, eta=eta, direction=leg, box=6, replica=1) for leg, eta in way]
    for before, after, (leg, eta) in zip(runs, runs[1:], way[1:], strict=False):
        assert_array_equal(after.position[0], before.position[-1])
        np.testing.assert_allclose(after.heading[0], before.heading[-1], atol=1e-6)
        assert_array_equal(
            after.polarization, dataset.polarization.sel(eta=eta, direction=leg, box=6, replica=1)
        )


def test_a_quench_that_is_continued_equals_a_direct_loop(tmp_path, client):
    quench = sweep_job({"model.eta": [0.9, 0.5]}, continuation={"along": "model.eta", "back": False})
    assert hpcflock.campaign(quench, tmp_path / "a", client=client).direction.values.tolist() == ["down"]
    first = finished_files(tmp_path / "a")
    loop = quench | {"sweep": {"model.eta": [0.9, 0.5, 0.1]}, "continuation": {"along": "model.eta"}}
    continued = hpcflock.campaign(loop, tmp_path / "a", client=client)
    assert first.items() < finished_files(tmp_path / "a").items()
    recording_more = loop | {"record": {"observables": ["polarization", "curvature"]}}
    xarray.testing.assert_equal(
        continued.polarization, hpcflock.campaign(recording_more, tmp_path / "b", client=client).polarization
    )


def search(tolerance, **changes):
    model = {"name": "vicsek", "speed": 0.5, "neighbors": "global"}
    bisection = {"along": "model.eta", "low": 0.1, "high": 0.9, "tolerance": tolerance, **changes}
    system = {"density": 2}
    return sweep_job(
        {"system.particles": [4, 2000]}, steps=8000, model=model, system=system, bisection=bisection
    )


def test_bisection_brackets_the_exact_crossing_and_resumes(tmp_path, client):
    coarse = hpcflock.campaign(search(0.2, threshold=0.6), tmp_path, client=client)
    assert coarse.eta.sel(particles=2000).values.tolist() == [0.1, 0.9, 0.5, 0.7]
    first = finished_files(tmp_path)
    fine = hpcflock.campaign(search(0.025, threshold=0.6), tmp_path, client=client)
    assert first.items() < finished_files(tmp_path).items()
    np.testing.assert_allclose(fine.bracket_high - fine.bracket_low, 0.025)
    large = fine.sel(particles=2000)
    assert (
        theory.global_polarization(large.bracket_low) > 0.6 > theory.global_polarization(large.bracket_high)
    )
    assert fine.bracket_low.sel(particles=4) >= large.bracket_high
    assert hpcflock.status(tmp_path)["done"] == 2 * 7 * 2


def test_a_threshold_that_is_not_bracketed_gives_no_number(tmp_path, client):
    with pytest.warns(UserWarning, match=r"system\.particles = 4.*0\.3 is not bracketed"):
        dataset = hpcflock.campaign(search(0.2, threshold=0.3), tmp_path, client=client)
    assert dataset.bracket_low.isnull().values.tolist() == [True, False]
    assert hpcflock.status(tmp_path)["waiting"] == 0
