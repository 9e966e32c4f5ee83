"""What is refused, and with which remedy."""

import pytest

from hpcflock import InputError
from hpcflock.job import load_job
from hpcflock.models import BUILT_IN

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
COHESIVE = {"name": "cohesive", "alpha": 1, "beta": 1}
CORRELATED = {"name": "correlated_noise", "k": 4, "eta": 1}
BOX, OPEN = {"box": 10, "particles": 50}, {"particles": 50, "boundary": "open"}


@pytest.mark.parametrize(
    ("model", "system", "more", "message"),
    [
        (VICSEK | {"eta": 2}, BOX, {}, r'from 0 to 1; it would fit eta_convention = "width".*"half_width"'),
        (
            VICSEK | {"eta": 4, "eta_convention": "half_width"},
            BOX,
            {},
            r'fit eta_convention = "width" \(0 to 2π\)$',
        ),
        (VICSEK | {"eta": 7}, BOX, {}, "no convention fits"),
        (VICSEK | {"noise": "vectorial", "eta_convention": "width"}, BOX, {}, 'only with noise = "angular"'),
        (VICSEK | {"k": 3}, BOX, {}, 'only with neighbors = "nearest" or "random"'),
        (VICSEK | {"neighbors": "global", "radius": 2}, BOX, {}, 'only with neighbors = "metric"'),
        (VICSEK | {"neighbors": "nearest"}, BOX, {}, "needs k"),
        (VICSEK | {"neighbors": "random", "k": 50}, BOX, {}, "from 0 to 49"),
        (VICSEK | {"speed": 101}, BOX, {}, "at most 100 radii"),
        (VICSEK | {"gamma": 1}, BOX, {}, "gamma"),
        (VICSEK, BOX | {"box": 2e7}, {}, r"from 0.01 to 1e\+07 times model.radius"),
        (VICSEK, BOX | {"dimensions": 1}, {}, "use 2 or 3"),
        (VICSEK, OPEN, {"record": {"fields_every": 10}}, "needs a box"),
        (VICSEK, BOX, {"initial": {"kind": "ordered", "relax_time": 3}}, "correlated_noise"),
        ({"name": "acceleration_coupled", "eta": 0.1, "strategy": 0}, BOX, {}, "strategy"),
        ({"name": "czirok_1d", "eta": 1}, BOX, {"record": {"observables": ["curvature"]}}, "two or three"),
        (COHESIVE, BOX | {"box": 2}, {}, "exceed two radii"),
        (COHESIVE | {"r_core": 0.6}, BOX, {}, "r_core < r_equilibrium"),
        (CORRELATED, BOX | {"boundary": "periodic"}, {}, "use 'open'"),
        (CORRELATED | {"eta": 3.3}, OPEN, {}, "from 0 to π"),
        (CORRELATED | {"kappa": 900}, OPEN, {}, "unstable"),
        (CORRELATED, OPEN, {"record": {"observables": ["encounters"]}}, "within a radius"),
    ],
)
def test_refusals(model, system, more, message):
    with pytest.raises(InputError, match=message):
        load_job({"model": model, "system": system, **more})


def test_a_full_circle_typed_with_four_decimals_is_allowed():
    model = VICSEK | {"eta": 6.2832, "eta_convention": "width"}
    assert load_job({"model": model, "system": BOX}).model.eta == 6.2832


@pytest.mark.parametrize("name", BUILT_IN)
def test_parameters_load_again(name):
    example = BUILT_IN[name].example
    job = load_job(example | {"model": {"name": name, **example["model"]}})
    assert load_job(job.to_dict()).model == job.model
