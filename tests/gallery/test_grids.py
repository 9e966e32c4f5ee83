"""The entries of the gallery that use grids, each against a control."""

import numpy as np
import pytest

import hpcflock
from hpcflock.grids.files import read_values
from hpcflock.job import read_toml
from tests.gallery.test_gallery import in_the_gallery, simulate  # noqa: F401


def test_walkers_gather_above_the_threshold_of_keller_and_segel():
    threshold = 1 * (1 * (2 * np.pi / 16) ** 2 + 0.5) / (0.05 * 20)

    def longest_waves(share):
        """Their amplitude in the scent, relative to its mean, late in the run."""
        scent = simulate("keller_segel", sensitivity=share * threshold).observables().scent.values[-10:]
        spectrum = abs(np.fft.fft2(scent)).mean(axis=0)
        return np.hypot(spectrum[1, 0], spectrum[0, 1]) / spectrum[0, 0]

    assert longest_waves(0.9) < 0.1
    assert longest_waves(1.1) > 0.5


@pytest.mark.slow
def test_a_random_field_lowers_the_order_and_pins_the_flow(tmp_path):
    study = hpcflock.campaign("random_field.toml", tmp_path, workers=1)
    order = study.polarization.sel(step=slice(1000, None)).mean(["step", "replica"]).compute()
    assert order.sizes == {"strength": 4, "seed": 6}
    assert (order.mean("seed").diff("strength") < 0).all()
    assert order.sel(strength=0).min() > 0.85
    assert order.sel(strength=0.9).mean() < 0.4

    def lasting_flow(strength, sample, replica):
        job = read_toml("random_field.toml") | {
            "replica": replica,
            "record": {"fields_every": 10, "field_cell": 2},
        }
        del job["sweep"]
        job["model"] |= {"strength": strength, "tilt": job["model"]["tilt"] | {"seed": sample}}
        simulation = hpcflock.Simulation(job)
        simulation.advance(2000)
        flow = simulation.observables().momentum[50:].mean("field_frame")
        return (flow - flow.mean(["x", "y"])).values.ravel()

    def likeness(strength, other_sample):
        return np.corrcoef(lasting_flow(strength, 1, 0), lasting_flow(strength, other_sample, 1))[0, 1]

    assert likeness(0.9, 1) > 0.7
    assert abs(likeness(0.9, 2)) < 0.3
    assert abs(likeness(0, 1)) < 0.5


def test_swimmers_paint_the_image_with_a_density_inverse_to_their_speed():
    light = read_values("painting.png")

    def contrast(**parameters):
        position = simulate("painting", **parameters).state().position.values
        counts = np.histogram2d(*position.T, light.shape, [(0, 64), (0, 48)])[0]
        return counts[light == 0].mean() / counts[light == 1].mean()

    assert contrast() == pytest.approx(1 / 0.25, rel=0.07)
    assert contrast(dark_speed=1) == pytest.approx(1, rel=0.07)
