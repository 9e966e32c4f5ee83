"""A released job keeps its bits."""

import json

import pytest

from tests.released.cases import CASES, HERE, digests

RECORDED = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_bits_are_those_of_the_release(name):
    assert digests(CASES[name]) == RECORDED[name]
