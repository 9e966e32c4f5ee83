"""Each observable against its definition, worked out from the particles in NumPy."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from hpcflock.compiler import cache
from tests.reference import neighbors
from tests.support.engines import engine_for, engine_on, job_on, series_of, state_of

INSTANT = [
    "polarization",
    "mean_velocity",
    "mean_speed",
    "nematic_order",
    "center_of_mass",
    "mean_neighbors",
    "angular_momentum",
    "dispersion_parallel",
    "dispersion_perpendicular",
    "alignment_range",
    "curvature",
    "largest_cluster",
    "largest_cluster_polarization",
]
VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.2}


def velocities(engine, state):
    return state["heading"] * state.get("speed", np.array([engine.constant_speed]))[:, None]


def in_space(vectors):
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def size(vectors):
    return np.linalg.norm(vectors, axis=-1)


def most_compact(position, box):
    """Along each axis the images of least variance, of 1024 cuts that are counted from particle 0."""
    ahead = (position - position[0]) % box
    slices, cuts = np.floor(ahead / box * 1024), np.arange(1024)[:, None, None]
    best = (slices - 1024 * (slices > cuts)).var(axis=1).argmin(axis=0)
    return ahead - box * (slices > best)


@pytest.mark.parametrize(
    ("model", "box", "find"),
    [
        (VICSEK | {"radius": 0.8}, [14, 17], lambda x, box: neighbors.metric(x, box, 0.8)),
        (VICSEK, [7, 8, 9], lambda x, box: neighbors.metric(x, box, 1)),
        (
            {"name": "variable_speed", "eta": 0.4, "gamma": 2},
            [40, 40],
            lambda x, box: neighbors.metric(x, box, 2),
        ),
        (
            {"name": "cohesive", "alpha": 2, "beta": 0.2},
            None,
            lambda x, box: neighbors.local_voronoi(x, box, 1),
        ),
        ({"name": "correlated_noise", "k": 4, "eta": 1.5}, None, lambda x, box: neighbors.nearest(x, box, 4)),
    ],
    ids=["vicsek", "vicsek 3D", "variable_speed", "cohesive", "correlated_noise"],
)
def test_observables_of_one_step(model, box, find):
    count, dimensions = 200, len(box or "xy")
    system = {"particles": count, "dimensions": dimensions, **({"box": box} if box else {"boundary": "open"})}
    record = {
        "observables": INSTANT,
        "observables_every": 100,
        "histograms_every": 100,
        "cluster_radius": 0.6,
    }
    engine = engine_for(
        model, system, record=record | {"histograms": ["speed", "cluster_size", "angular_momentum"]}
    )
    engine.advance(99)
    before = velocities(engine, state_of(engine))
    engine.advance(1)
    state, measured = state_of(engine), {name: values[-1] for name, values in series_of(engine).items()}

    position, heading, v = state["position"], state["heading"], velocities(engine, state)
    unwrapped = position + state["image"] * box if box else position
    whole = most_compact(position, box) if box else position
    x, drift = in_space(whole - whole.mean(axis=0)), in_space(v.mean(axis=0, keepdims=True))[0]
    momenta = np.cross(x, in_space(v) - drift)
    table = find(position, box)
    others = table.sum(axis=1) - 1
    ranges = (table * neighbors.distances(position, box)).sum(axis=1)[others > 0] / others[others > 0]
    labels = connected_components(neighbors.metric(position, box, 0.6))[1]
    sizes = np.bincount(labels)
    acceleration = (v - before) / (0.05 if model["name"] == "correlated_noise" else 1)
    expected = {
        "polarization": size((v if model["name"] == "correlated_noise" else heading).mean(axis=0)),
        "mean_velocity": v.mean(axis=0),
        "mean_speed": size(v).mean(),
        "nematic_order": (dimensions * np.linalg.eigvalsh(heading.T @ heading / count)[-1] - 1)
        / (dimensions - 1),
        "center_of_mass": unwrapped.mean(axis=0),
        "mean_neighbors": others.mean() + 1,
        "angular_momentum": size((momenta / (size(x) * size(in_space(v) - drift))[:, None]).mean(axis=0)),
        "dispersion_parallel": ((x @ drift) ** 2).mean() / size(drift) ** 2,
        "dispersion_perpendicular": (size(np.cross(x, drift)) ** 2).mean() / size(drift) ** 2,
        "alignment_range": ranges.mean(),
        "curvature": (size(np.cross(in_space(v), in_space(acceleration))) / size(v) ** 3).mean(),
        "largest_cluster": sizes.max() / count,
        "largest_cluster_polarization": size(heading[labels == sizes.argmax()].mean(axis=0)),
    }
    for name in INSTANT:
        np.testing.assert_allclose(measured[name], expected[name], rtol=2e-5, atol=1e-6, err_msg=name)

    edges = np.append(engine.coordinates["cluster_size_bin"], np.inf)
    np.testing.assert_array_equal(measured["cluster_size_histogram"], np.histogram(sizes, edges)[0])
    for name, values in [("speed", size(v)), ("angular_momentum", momenta[:, 2])]:
        nearest_bin = abs(values[:, None] - engine.coordinates[f"{name}_bin"]).argmin(axis=1)
        np.testing.assert_array_equal(measured[f"{name}_histogram"], np.bincount(nearest_bin, minlength=50))


@pytest.mark.parametrize("stretch", [1, 6], ids=["disc", "nearly as long as the box"])
@pytest.mark.parametrize("center", [(20, 20), (0, 0), (39, 17)])
def test_the_shape_of_a_flock_is_that_in_open_space_wherever_it_lies(center, stretch):
    rng = np.random.default_rng(1)
    turn = np.exp(2j * np.pi * rng.random(300))
    disc, heading = 3 * np.sqrt(rng.random(300)) * turn, np.exp(1j * np.angle(1j * turn + 0.3))
    offsets, heading = (np.column_stack([z.real, z.imag]) for z in (disc, heading))
    offsets[:, 0] *= stretch
    names = ["angular_momentum", "dispersion_parallel", "dispersion_perpendicular"]
    record = {"observables": names, "observables_every": 1, "costly_every": 1}

    def measured(box, **state):
        job = job_on(VICSEK | {"radius": 0.05, "speed": 0.01, "eta": 0}, offsets, box, record=record)
        engine = engine_on(job, state | {"heading": heading})
        engine.advance(1)
        return [values[-1] for name, values in series_of(engine).items() if name in names]

    # The images are those of a flock that has gathered from all over.
    in_box = measured([40, 40], position=(offsets + center) % 40, image=rng.integers(-3, 4, offsets.shape))
    np.testing.assert_allclose(in_box, measured(None, position=offsets), rtol=1e-5)


def test_the_center_of_mass_is_unwrapped():
    record = {"observables": ["center_of_mass"], "observables_every": 1000}
    model = VICSEK | {"eta": 0.0, "speed": 13.7}
    engine = engine_for(model, {"particles": 50, "box": 5}, record=record, initial={"kind": "ordered"})
    engine.advance(1000)
    np.testing.assert_allclose(np.diff(series_of(engine)["center_of_mass"], axis=0), [[13_700, 0]], rtol=1e-6)


def test_encounters_and_news_follow_the_contacts():
    count, box = 450, [25, 25]
    record = {"observables": ["encounters", "informed_fraction"], "encounter_window": 20, "informed_from": 7}
    engine = engine_for(VICSEK, {"particles": count, "box": box}, record=record)
    informed, met, fractions, meetings = np.zeros(count, bool), np.zeros((count, count), bool), [0.0], []
    for step in range(1, 41):
        table = neighbors.metric(state_of(engine)["position"], box, 1)
        engine.advance(1)
        informed, met = (np.arange(count) % 100 == 0) if step == 7 else table @ informed, met | table
        if step % 10 == 0:
            fractions.append(informed.mean())
        if step % 20 == 0:
            meetings.append(met[:400:4].sum(axis=1).mean() - 1)
            met[:] = False
    series = series_of(engine)
    np.testing.assert_allclose(series["informed_fraction"], fractions)
    np.testing.assert_allclose(series["encounters"], [np.nan, np.nan, meetings[0], np.nan, meetings[1]])
    assert 0.01 < fractions[1] < fractions[-1]


def test_relative_diffusion_is_that_of_former_neighbors():
    box, record = (
        [30, 30],
        {"observables": ["relative_diffusion"], "observables_every": 300, "diffusion_lag": 300},
    )
    engine = engine_for(
        {"name": "cohesive", "alpha": 3, "beta": 10}, {"particles": 150, "box": box}, record=record
    )
    engine.advance(300)
    then = state_of(engine)["position"]
    engine.advance(300)
    now = state_of(engine)["position"]
    pairs = neighbors.local_voronoi(then, box, 1) & ~np.eye(150, dtype=bool)
    terms = 1 - neighbors.distances(then, box) ** 2 / (neighbors.distances(now, box) ** 2 + np.eye(150))
    expected = np.mean([terms[i, row].mean() for i, row in enumerate(pairs) if row.any()])
    assert series_of(engine)["relative_diffusion"][-1] == pytest.approx(expected, abs=1e-5)


def test_speed_against_the_neighbors_that_set_it():
    record = {"histograms": ["speed_neighbors"], "histograms_every": 20}
    model = {"name": "variable_speed", "eta": 0.9, "gamma": 6}
    engine = engine_for(model, {"particles": 300, "box": 30}, record=record)
    engine.advance(19)
    counts = neighbors.metric(state_of(engine)["position"], [30, 30], 2).sum(axis=1)
    engine.advance(1)
    edges = [np.append(engine.coordinates["neighbors_bin"], np.inf), np.linspace(0, 0.1, 51)]
    expected = np.histogram2d(counts, state_of(engine)["speed"].clip(max=0.1), edges)[0]
    start, end = series_of(engine)["speed_neighbors_histogram"]
    assert np.isnan(start).all()
    np.testing.assert_array_equal(end, expected)


def test_costly_observables_keep_their_own_interval():
    record = {"observables": ["polarization", "largest_cluster"], "observables_every": 5, "costly_every": 15}
    engine = engine_for(VICSEK, {"particles": 50, "box": 9}, record=record)
    engine.advance(12)
    first = series_of(engine)
    assert len(series_of(engine)["step"]) == 0
    engine.advance(20)
    second = series_of(engine)
    assert [first["step"].tolist(), second["step"].tolist()] == [[0, 5, 10], [15, 20, 25, 30]]
    assert np.isfinite(second["polarization"]).all()
    assert np.isfinite(second["largest_cluster"]).tolist() == [True, False, False, True]


def test_more_samples_than_one_kernel_call_holds():
    engine = engine_for(VICSEK, {"particles": 5, "box": 9}, record={"observables_every": 1})
    engine.advance(10_000)
    series = series_of(engine)
    assert len(series["polarization"]) == 10_001
    assert series["polarization"][-1] == pytest.approx(size(state_of(engine)["heading"].mean(axis=0)))


@pytest.mark.parametrize("model", [VICSEK, {"name": "variable_speed", "eta": 0.4, "gamma": 2}])
def test_fields_are_histograms_per_volume(model):
    engine = engine_for(
        model, {"particles": 500, "box": [21, 10]}, record={"fields_every": 5, "field_cell": 2.5}
    )
    engine.advance(5)
    state, fields = state_of(engine), engine.fields()
    edges, volume = [np.linspace(0, 21, 9), np.linspace(0, 10, 5)], 21 / 8 * 2.5
    np.testing.assert_allclose(
        fields["density"], np.histogramdd(state["position"], edges)[0] / volume, rtol=1e-6
    )
    for axis, weights in enumerate(velocities(engine, state).T):
        expected = np.histogramdd(state["position"], edges, weights=weights)[0] / volume
        np.testing.assert_allclose(fields["momentum"][..., axis], expected, atol=1e-6)
    np.testing.assert_allclose(engine.coordinates["y"], [1.25, 3.75, 6.25, 8.75])


def test_a_sweep_over_the_radius_compiles_once():
    def measure(radius):
        record = {"observables": ["mean_neighbors", "largest_cluster"]}
        engine_for(VICSEK | {"radius": radius}, {"box": 10, "density": 1}, record=record).advance(100)

    measure(1.0)
    known = set(cache._loaded)
    measure(0.7)
    measure(1.3)
    assert set(cache._loaded) == known
