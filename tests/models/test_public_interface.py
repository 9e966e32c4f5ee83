"""The built-in models are written with what docs/own-model.md offers to anyone."""

import ast
import importlib
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import hpcflock
from hpcflock import Model, models, rules
from hpcflock.models import alignment
from tests.support.engines import ROOT
from tests.support.swarms import after_one_step

BUILT_IN = [importlib.import_module(each.__module__) for each in models.BUILT_IN.values()]
FILES = [*(Path(each.__file__) for each in (*BUILT_IN, alignment)), *sorted(ROOT.glob("jobs/**/*.py"))]


@pytest.mark.parametrize("file", FILES, ids=lambda each: each.name)
def test_built_in_models_and_the_gallery_use_only_public_names(file):
    public = [getattr(module, name) for module in (hpcflock, rules, models) for name in module.__all__]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hpcflock"):
            module = importlib.import_module(node.module)
            # Like a user's model, one may import a file beside it that keeps to the same.
            if not (Path(module.__file__) in FILES and Path(module.__file__).parent == file.parent):
                assert [each.name for each in node.names if getattr(module, each.name) not in public] == []
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
            assert ast.unparse(node.value) == "self"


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
