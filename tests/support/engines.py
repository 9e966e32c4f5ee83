"""Engines on given states, and the comparison of one step with the reference."""

from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from tests.reference import neighbors, rules
from tests.reference.noise import Noise

ROOT = Path(__file__).parents[2]
CHIRAL = f"{ROOT / 'jobs/chiral.py'}:Chiral"
CONTRACT = 1e-5


def engine_for(model, system, *, comm=None, stream=None, **job):
    return Engine(load_job({"model": model, "system": system, **job}), comm or Communicator(), stream=stream)


def job_on(model, position, box, **job):
    space = {"boundary": "open"} if box is None else {"box": list(box)}
    system = {"particles": len(position), "dimensions": position.shape[1], **space}
    return load_job({"model": model, "system": system, **job})


def engine_on(job, state, step=0, stream=None):
    return Engine(job, Communicator(), checkpoint=(step, state), stream=stream)


def directions(generator, count, dimensions):
    return rules.unit(generator.normal(size=(count, dimensions)), 0)


def state_of(engine):
    return {name: values.astype(np.float64) for name, values in engine.particles(everything=True).items()}


def series_of(engine):
    return {name: values for name, (_, values) in engine.take_series().items()}


def late_mean(model, system, steps, name="polarization", **job):
    """The mean over the second half of a run."""
    engine = engine_for(model, system, steps=steps, **job)
    engine.advance(steps)
    values = series_of(engine)[name]
    return np.nanmean(values[len(values) // 2 :])


def assert_step_matches_reference(model, state, box, step=0, doubt_share=0.3):
    job = job_on(model, state["position"], box)
    engine = engine_on(job, state, step)
    before = state_of(engine)
    engine.advance(1)
    after = state_of(engine)
    noise = Noise(job.stream, step, *before["position"].shape)
    expected = getattr(rules, job.model.name)(job.model, before, box, noise)
    sure = ~expected.pop("doubt")
    assert (~sure).sum() <= 2 + doubt_share * len(sure)
    radius = getattr(job.model, "radius", 1)
    missed = neighbors.nearest_image(after["position"] - expected.pop("position"), box)
    longest_step = max(getattr(job.model, "speed", 0), radius)
    np.testing.assert_allclose(missed[sure], 0, atol=CONTRACT * longest_step)
    for name, values in expected.items():
        np.testing.assert_allclose(after[name][sure], values[sure], rtol=0, atol=CONTRACT, err_msg=name)
    if box is not None:
        assert np.all((after["position"] >= 0) & (after["position"] < box))
