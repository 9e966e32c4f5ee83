"""Exact results, reductions, and a value on each side of each transition.

The values come from independent double-precision programs, at the same sizes.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import erf

from tests.support.engines import directions, engine_for, engine_on, job_on, late_mean, series_of, state_of

ORDERED = {"initial": {"kind": "ordered"}}


def vicsek(**parameters):
    return {"name": "vicsek", "speed": 0.5, **parameters}


@pytest.mark.parametrize(
    ("noise", "eta", "expected", "tolerance"),
    [
        ("angular", 0.30, 0.76, 0.015),
        ("angular", 0.40, 0.56, 0.02),
        ("vectorial", 0.58, 0.78, 0.015),
        ("vectorial", 0.60, 0.76, 0.015),
        ("vectorial", 0.62, 0.08, 0.03),
    ],
)
def test_vicsek_in_a_box_of_32(noise, eta, expected, tolerance):
    measured = late_mean(vicsek(noise=noise, eta=eta), {"box": 32, "density": 2}, 20_000, **ORDERED)
    assert measured == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
def test_vicsek_near_its_transition():
    # Here single runs of this length scatter from 0.35 to 0.41, and the guide value is 0.36.
    # benchmarks/vicsek_cells.c gives 0.378 over 100,000 steps.
    runs = [
        late_mean(vicsek(eta=0.45), {"box": 32, "density": 2}, 20_000, seed=seed, **ORDERED)
        for seed in range(5)
    ]
    assert np.mean(runs) == pytest.approx(0.378, abs=0.025)


@pytest.mark.parametrize(("eta", "expected"), [(1, 0.95), (2, 0.80), (3, 0.57)])
def test_vicsek_as_first_published(eta, expected):
    model = vicsek(speed=0.03, eta=eta, eta_convention="width", update="backward")
    assert late_mean(model, {"box": 10, "particles": 400}, 40_000) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("speed", "lowest", "highest"), [(0.1, 0.7, 1), (0.0, 0, 0.15)])
def test_a_thin_gas_in_3d_orders_only_if_it_moves(speed, lowest, highest):
    system = {"dimensions": 3, "box": 16, "density": 0.3}
    assert lowest < late_mean(vicsek(speed=speed, eta=0.2, noise="ball"), system, 8000) < highest


@pytest.mark.parametrize("eta", [0.5, 2.0, np.pi])
def test_global_alignment_is_exact(eta):
    model = vicsek(eta=eta, eta_convention="half_width", neighbors="global")
    engine = engine_for(model, {"box": 5, "particles": 20}, record={"observables_every": 1})
    engine.advance(40_000)
    squares = series_of(engine)["polarization"][1:] ** 2
    exact = 1 / 20 + (1 - 1 / 20) * (np.sin(eta) / eta) ** 2
    assert squares.mean() == pytest.approx(exact, abs=4 * stats.sem(squares))


@pytest.mark.parametrize("neighbors", ["nearest", "random"])
def test_topological_rules_order_at_low_noise_only(neighbors):
    quiet, loud = (
        late_mean(vicsek(eta=eta, neighbors=neighbors, k=7), {"box": 50, "particles": 1000}, 2000)
        for eta in (0.2, 0.8)
    )
    assert quiet > 0.7
    assert loud < 0.08


def test_nematic_alignment_has_no_polar_order():
    engine = engine_for(vicsek(eta=0.1, symmetry="nematic"), {"box": 20, "density": 2})
    engine.advance(3000)
    series = series_of(engine)
    assert series["nematic_order"][150:].mean() > 0.85
    assert series["polarization"][150:].mean() < 0.4


@pytest.mark.parametrize(
    ("eta", "expected", "tolerance"), [(2, 0.99, 0.02), (4, 0.83, 0.08), (6, 0.24, 0.08)]
)
def test_czirok_1d(eta, expected, tolerance):
    measured = late_mean(
        {"name": "czirok_1d", "eta": eta}, {"box": 300, "particles": 600}, 100_000, **ORDERED
    )
    assert measured == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "expected", "tolerance"), [(0.50, 0.02, 0.02), (0.66, 0.55, 0.05)])
def test_acceleration_coupled(strategy, expected, tolerance):
    model = {"name": "acceleration_coupled", "eta": 1 / 9, "strategy": strategy}
    measured = late_mean(model, {"box": 60, "density": 0.16}, 2000, **ORDERED)
    assert measured == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(("eta", "polarization", "speed"), [(0.58, 0.77, 0.048), (0.63, 0.10, 0.008)])
def test_variable_speed(eta, polarization, speed):
    engine = engine_for(
        {"name": "variable_speed", "eta": eta, "gamma": 6}, {"box": 54, "particles": 2000}, **ORDERED
    )
    # Above the jump the speed goes on falling as clusters grow, to 0.003 after 10,000 steps.
    engine.advance(2000)
    series = series_of(engine)
    assert series["polarization"][100:].mean() == pytest.approx(polarization, abs=0.04)
    assert series["mean_speed"][100:].mean() == pytest.approx(speed, abs=0.003)


@pytest.mark.parametrize("members", [2, 5, 12])
def test_speed_among_independent_headings_is_exact(members):
    groups = 20_000
    position = 5.0 * np.repeat(np.indices((200, 100)).reshape(2, -1).T, members, axis=0)
    job = job_on({"name": "variable_speed", "eta": 0.5, "gamma": 6}, position, [1000, 500])
    engine = engine_on(
        job, {"position": position, "heading": directions(np.random.default_rng(1), len(position), 2)}
    )
    engine.advance(1)
    speeds = state_of(engine)["speed"][::members] / 0.1
    exact = (6 * members**3 - 9 * members**2 + 4 * members) / members**6
    assert speeds.mean() == pytest.approx(exact, abs=4 * speeds.std() / np.sqrt(groups))


@pytest.mark.parametrize(
    ("general", "special", "system"),
    [
        (
            {"name": "acceleration_coupled", "eta": 0.1, "strategy": 1},
            vicsek(speed=0.1, eta=0.1),
            {"dimensions": 3, "box": 8, "density": 1},
        ),
        (
            {"name": "variable_speed", "eta": 0.5, "gamma": 0},
            vicsek(speed=0.1, eta=0.5, radius=2, noise="vectorial", update="backward"),
            {"box": 20, "density": 1},
        ),
    ],
)
def test_a_model_reduces_to_vicsek_bit_for_bit(general, special, system):
    engines = [engine_for(model, system, stream=bytes(range(16))) for model in (general, special)]
    for engine in engines:
        engine.advance(200)
    for name in ("position", "heading"):
        np.testing.assert_array_equal(*(state_of(engine)[name] for engine in engines))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "beta", "name", "lowest", "highest"),
    [
        (1, 0.3, "largest_cluster", 0, 0.3),
        (1, 1.0, "largest_cluster", 0.95, 1),
        (1, 25, "relative_diffusion", 0.68, 0.9),
        (1, 48, "relative_diffusion", 0, 0.25),
        (1.5, 40, "polarization", 0.05, 0.14),
        (2.0, 40, "polarization", 0.76, 0.9),
    ],
)
def test_cohesive(alpha, beta, name, lowest, highest):
    record = {"observables": [name], "observables_every": 100}
    if name == "relative_diffusion":
        record["diffusion_lag"] = 4000
    model, system = {"name": "cohesive", "alpha": alpha, "beta": beta}, {"box": 64, "particles": 256}
    assert lowest <= late_mean(model, system, 20_000, name, record=record) <= highest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "eta", "expected", "tolerance"),
    [
        *[(199, eta, np.sin(eta) / eta, 0.015) for eta in (0.5, 1.5, 2.5)],
        (0, 0.50, 0.85, 0.02),
        (0, 0.58, 0.03, 0.03),
        (4, 1.5, 0.63, 0.04),
        (4, 1.95, 0.05, 0.04),
    ],
)
def test_correlated_noise(k, eta, expected, tolerance):
    measured = late_mean({"name": "correlated_noise", "k": k, "eta": eta}, {"particles": 200}, 60_000)
    assert measured == pytest.approx(expected, abs=tolerance)


def test_coloured_noise_is_uniform_and_has_its_exact_correlation():
    engine = engine_for(
        {"name": "correlated_noise", "k": 0, "eta": 1}, {"particles": 20_000}, initial={"kind": "random"}
    )
    first = erf(state_of(engine)["z"] / np.sqrt(2))
    engine.advance(200)
    later = erf(state_of(engine)["z"] / np.sqrt(2))
    assert stats.kstest(later, "uniform", (-1, 2)).pvalue > 1e-3
    assert (first * later).mean() == pytest.approx(2 / np.pi * np.arcsin(np.exp(-1) / 2), abs=0.008)
