"""The built-in models are written with what docs/own-model.md offers to anyone."""

import ast
import inspect
from typing import ClassVar

import numpy as np
import pytest

from hpcflock import Model, rules
from hpcflock.models import BUILT_IN, alignment
from hpcflock.rules.values import Value
from tests.support.swarms import after_one_step

# Only for annotations, and helpers that this test holds to the same.
TYPES = {"Neighborhood", "Random", "Particle", "Scales", "Speed", "Radius", "Update"}
PUBLIC = {*rules.__all__, "Model", "InputError", *TYPES, *vars(alignment)}
INNER = {
    name for name in (*vars(Value), "fixed", "code", "builder", "exact", "below") if not name.startswith("__")
}


@pytest.mark.parametrize("written", [*BUILT_IN.values(), alignment], ids=lambda each: each.__name__)
def test_a_built_in_model_uses_nothing_private(written):
    nodes = list(ast.walk(ast.parse(inspect.getsource(inspect.getmodule(written)))))
    imports = [each for each in nodes if isinstance(each, ast.ImportFrom) and "hpcflock" in each.module]
    allowed = PUBLIC if written is not alignment else {*rules.__all__, *TYPES}
    assert {name.name for each in imports for name in each.names} <= allowed
    assert not {each.attr for each in nodes if isinstance(each, ast.Attribute)} & INNER


class Shortcuts(Model):
    state: ClassVar = dict.fromkeys(["x", "held", "rest"], "number")

    def contribution(self, me, other):
        return 1

    def respond(self, me, total, random):
        me.held, me.rest = rules.clipped(me.x), rules.fma(me.x, me.x, -(me.x * me.x))


def test_clipped_and_fma_round_as_they_say():
    x = np.random.default_rng(1).uniform(-1.5, 1.5, 1000).astype(np.float32)
    x[:5] = [-1, 0, 1, 1e30, 1.5 * 2**-22]
    found, exact = after_one_step(Shortcuts(), 2, 1000, x=x), x.astype(float)
    np.testing.assert_array_equal(found["held"], np.rint(exact.clip(-1, 1) * 2**22) / 2**22)
    np.testing.assert_array_equal(found["rest"][4:], exact[4:] ** 2 - x[4:] ** 2)
