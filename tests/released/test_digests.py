"""A released job keeps its bits."""

import json

import pytest

from tests.released.cases import CASES, HERE, digests

RECORDED = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_bits_are_those_of_the_release(name):
    assert digests(CASES[name]) == RECORDED[name]


@pytest.mark.parametrize("features", ["+avx512f", ""])
@pytest.mark.parametrize("name", ["vicsek", "512 long", "narrow in x", "clump", "own model, large terms"])
def test_the_tiles_of_any_processor_give_them(name, features, monkeypatch):
    """LLVM splits vectors that are wider than this processor's."""
    monkeypatch.setattr("hpcflock.compiler.workspace.processor_features", lambda: features)
    assert digests(CASES[name]) == RECORDED[name]
