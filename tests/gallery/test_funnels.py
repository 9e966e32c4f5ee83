"""Rectification by funnels, and two controls that lack its cause."""

import pytest

from tests.gallery.test_gallery import in_the_gallery, second_half, simulate  # noqa: F401


def share_on_the_right(**changes):
    return float(second_half(simulate("funnels", **changes)).share_on_the_right.mean())


def test_funnels_gather_swimmers_that_slide_along_walls():
    assert share_on_the_right() > 0.62


@pytest.mark.parametrize("control", [{"bounces": True}, {"run_length": 0.25}], ids=["mirrored", "diffusing"])
def test_they_gather_neither_a_gas_nor_walkers_that_diffuse(control):
    assert share_on_the_right(**control) == pytest.approx(0.5, abs=0.04)
