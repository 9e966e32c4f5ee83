"""The polynomials against NumPy, evaluated by a real kernel."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.special import erf

from hpcflock import Model, rules
from tests.support.swarms import after_one_step

FUNCTIONS = {
    "sine": (lambda x, y: rules.sin(x), lambda x, y: np.sin(x)),
    "cosine": (lambda x, y: rules.cos(x), lambda x, y: np.cos(x)),
    "angle": (lambda x, y: rules.atan2(y, x), lambda x, y: np.arctan2(y, x)),
    "exponential": (lambda x, y: rules.exp(10 * x), lambda x, y: np.exp(np.float32(10 * x).astype(float))),
    "logarithm": (lambda x, y: rules.log(abs(x)), lambda x, y: np.log(abs(x))),
    "error_function": (lambda x, y: rules.erf(x), lambda x, y: erf(x)),
    "real_power": (lambda x, y: abs(x) ** abs(y / 4), lambda x, y: abs(x) ** abs(y / 4)),
    "whole_power": (lambda x, y: x**3 + (y + 9) ** -2, lambda x, y: x**3 + (y + 9) ** -2.0),
    "root": (lambda x, y: rules.sqrt(abs(x)) * rules.sign(y), lambda x, y: np.sqrt(abs(x)) * np.sign(y)),
    "range": (
        lambda x, y: rules.maximum(x, y) - rules.minimum(1, y),
        lambda x, y: np.maximum(x, y) - y.clip(max=1),
    ),
    "truth": (
        lambda x, y: ((x > 0) & ~(y > 0) | (x < -3)) * 2,
        lambda x, y: ((x > 0) & ~(y > 0) | (x < -3)) * 2,
    ),
    "numpy_numbers": (
        lambda x, y: np.float64(2) * x + (np.sqrt(2) < y),
        lambda x, y: 2 * x + (y > np.sqrt(2)),
    ),
    "two_to_the": (lambda x, y: 2**x, lambda x, y: 2**x),
    "of_constants": (lambda x, y: rules.where(2 > 1, rules.cos(0.5), 0), lambda x, y: np.cos(0.5) + 0 * x),
}


class Calculator(Model):
    state: ClassVar = dict.fromkeys(["x", "y", *FUNCTIONS], "number")

    def contribution(self, me, other):
        return 1

    def respond(self, me, total, random):
        for name, (traced, _) in FUNCTIONS.items():
            setattr(me, name, traced(me.x, me.y))


@pytest.fixture(scope="module")
def results():
    x, y = np.random.default_rng(1).uniform(-6.3, 6.3, (2, 20_000)).astype(np.float32)
    x[:5], y[:5] = [0, 0, 0, 1, -1], [0, 1, -1, 0, 0]
    return after_one_step(Calculator(), 2, 20_000, x=x, y=y)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_agrees_with_numpy(results, name):
    with np.errstate(divide="ignore"):
        expected = FUNCTIONS[name][1](results["x"].astype(float), results["y"].astype(float))
    np.testing.assert_allclose(results[name], expected, rtol=1e-6, atol=0 if name == "exponential" else 1e-6)
