"""A released job keeps its bits."""

import json
import subprocess
import sys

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


@pytest.mark.slow
def test_no_search_reads_memory_that_it_has_not_written():
    names = ["Voronoi on a lattice", "Voronoi, open", "nearest, with ties", "ball", "clump"]
    tests = [f"{__file__}::test_the_bits_are_those_of_the_release[{name}]" for name in names]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.support.dirty_stack", *tests]
    result = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, text=True, timeout=600)
    assert f"{len(names)} passed" in result.stdout, result.stdout + result.stderr
