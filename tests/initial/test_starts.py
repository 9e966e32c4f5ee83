import numpy as np
import pytest
from scipy import stats
from scipy.spatial import cKDTree

from hpcflock import InputError
from tests.support.engines import engine_for, state_of

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.2}


def start(system, model=VICSEK, job=None, **initial):
    return state_of(engine_for(model, system, initial=initial, **(job or {})))


@pytest.mark.parametrize("box", [[30, 7000], [10, 20, 30]])
def test_random_and_ordered_starts_are_uniform(box):
    system = {"particles": 20_000, "box": box, "dimensions": len(box)}
    random, ordered = start(system, kind="random"), start(system, kind="ordered")
    for fractions in (*(random["position"] / box).T, *(ordered["position"] / box).T):
        assert stats.kstest(fractions, "uniform").pvalue > 1e-3
    assert (
        abs(np.corrcoef(np.hstack([random["position"], random["heading"]]).T) - np.eye(2 * len(box))).max()
        < 0.03
    )
    assert np.linalg.norm(random["heading"].mean(axis=0)) < 0.03
    assert np.all(ordered["heading"] == np.eye(len(box))[0])


def test_seeds_and_replicas_differ_and_steps_and_records_do_not():
    def positions(**job):
        return start({"particles": 50, "box": 9}, job=job)["position"]

    assert np.array_equal(positions(), positions(steps=7, record={"observables": ["center_of_mass"]}))
    assert not np.any(positions(seed=1) == positions(seed=2))
    assert not np.any(positions(replica=1) == positions(replica=2))


@pytest.mark.parametrize(("dimensions", "touching", "radius"), [(2, 6, 8.4), (3, 12, 2.9)])
def test_a_droplet_is_a_close_packed_ball_in_the_middle(dimensions, touching, radius):
    state = start({"particles": 1000, "box": 40, "dimensions": dimensions}, kind="droplet")
    tree = cKDTree(state["position"])
    np.testing.assert_allclose(tree.query(state["position"], 2)[0][:, 1], 0.5, atol=1e-6)
    assert np.median(tree.query_ball_point(state["position"], 0.51, return_length=True)) == touching + 1
    assert np.linalg.norm(state["position"] - 20, axis=1).max() < radius
    assert np.all(state["heading"][:, 0] == 1)


@pytest.mark.parametrize("particles", [1, 2, 3, 7, 19])
def test_tiny_droplets(particles):
    position = start({"particles": particles, "boundary": "open"}, kind="droplet")["position"]
    assert len(np.unique(position, axis=0)) == particles
    assert abs(position).max() < 1.2


@pytest.mark.parametrize(
    ("system", "keys", "nearest"), [({"box": 20}, {}, 0.63), ({"boundary": "open"}, {"spacing": 1.5}, 1.49)]
)
def test_a_lattice_has_no_overlaps_and_random_headings(system, keys, nearest):
    state = start(system | {"particles": 1000}, kind="lattice", **keys)
    assert (
        cKDTree(state["position"], boxsize=system.get("box")).query(state["position"], 2)[0][:, 1].min()
        > nearest
    )
    assert stats.kstest(np.arctan2(*state["heading"].T), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


def test_a_box_sets_the_spacing_of_a_lattice():
    with pytest.raises(InputError, match="only in open space"):
        start({"particles": 10, "box": 10}, kind="lattice", spacing=1)


def test_a_ring_turns_both_ways():
    state = start({"particles": 200, "boundary": "open"}, kind="ring", extent=6, clockwise_share=0.3)
    (x, y), (u, v) = state["position"].T, state["heading"].T
    np.testing.assert_allclose(abs(x * v - y * u), 3, atol=1e-5)
    assert np.count_nonzero(x * v - y * u < 0) == 60


def test_open_space_starts_fill_their_extent():
    position = start({"particles": 2000, "boundary": "open"}, kind="random", extent=12)["position"]
    assert stats.kstest(position.ravel(), "uniform", (-6, 12)).pvalue > 1e-3


@pytest.mark.parametrize("initial", [{"kind": "droplet"}, {"kind": "ring", "extent": 11}])
def test_a_shape_that_does_not_fit_is_refused(initial):
    with pytest.raises(InputError, match=r"does not fit system\.box"):
        start({"particles": 1000, "box": 10}, **initial)


def test_file_positions_are_wrapped_and_never_equal_the_side(tmp_path):
    side = 7.3
    position = np.array([[-1e-17, side], [np.nextafter(side, 0), -1.0], [3 * side + 2, 1.0]])
    np.savez(tmp_path / "start.npz", position=position, velocity=[[3, 4], [0, 2], [-1, 0]])
    state = start({"box": side}, kind="file", path=str(tmp_path / "start.npz"))
    assert np.all((state["position"] >= 0) & (state["position"] < side))
    np.testing.assert_allclose(state["position"] + state["image"] * side, position, atol=1e-6)
    np.testing.assert_allclose(state["heading"], [[0.6, 0.8], [0, 1], [-1, 0]], atol=1e-6)


def test_a_velocity_in_a_file_sets_u_in_one_dimension(tmp_path):
    np.savez(tmp_path / "start.npz", position=[[1.0], [2.0]], velocity=[[0.25], [-0.05]])
    state = start({"box": 9}, {"name": "czirok_1d", "eta": 1}, kind="file", path=str(tmp_path / "start.npz"))
    np.testing.assert_allclose(state["u"], [2.5, -0.5], rtol=1e-6)


def test_a_far_particle_in_a_file_is_named(tmp_path):
    np.savez(tmp_path / "start.npz", position=[[1, 1], [1e30, 1]], heading=np.eye(2))
    with pytest.raises(InputError, match="particle 1 lies beyond"):
        start({"boundary": "open"}, kind="file", path=str(tmp_path / "start.npz"))


def test_the_previous_heading_starts_as_the_heading():
    state = start({"particles": 99, "box": 9}, {"name": "acceleration_coupled", "eta": 0.1, "strategy": 0.5})
    np.testing.assert_array_equal(state["previous_heading"], state["heading"])


def test_correlated_noise_starts_relaxed():
    model, system = {"name": "correlated_noise", "k": 4, "eta": 2.0, "kappa": 4.0}, {"particles": 200}
    translating, ring = start(system, model, kind="ordered"), start(system, model, kind="ring")
    np.testing.assert_allclose(translating["v"], [[1, 0]] * 200, atol=0.03)
    assert translating["position"].std(axis=0).max() < 1e-3
    np.testing.assert_allclose(np.linalg.norm(ring["position"], axis=1), 0.5, atol=0.01)
    np.testing.assert_allclose(ring["speed"], 1, atol=0.01)
    assert stats.kstest(ring["z"], "norm").pvalue > 1e-3


@pytest.mark.parametrize("initial", [{"kind": "droplet", "spacing": 1e12}, {"kind": "ring", "extent": 1e300}])
def test_a_shape_beyond_the_range_of_positions_is_refused(initial):
    model, system = {"name": "vicsek", "speed": 0.5, "eta": 0.1}, {"particles": 9, "boundary": "open"}
    with pytest.raises(InputError, match="positions span only"):
        engine_for(model, system, initial=initial)
