import pytest

import hpcflock
from tests.support.commands import assert_same_run, call, small_job, wait_until, write_toml
from tests.support.slurm import queue, write_site

pytestmark = pytest.mark.cluster


def test_nested_values_reach_a_submitted_run(tmp_path):
    job, ramp = small_job(40), {"steps": [0, 30], "values": [1e-05, 0.4]}
    job["model"] = job["model"] | {"eta": ramp}
    job["system"] |= {"species": [0.75, 0.25]}
    overrides = [
        "model.speed={species=[0.5,{steps=[0,30],values=[1e-05,0.4]}]}",
        "model.coupling=[[1,0.5],[-0.5,1]]",
        "system.boundary=[periodic,reflecting]",
    ]
    command = ("submit", write_toml(tmp_path / "job.toml", job), "-o", tmp_path / "out")
    settings = (part for override in overrides for part in ("--set", override))
    result = call(*command, "--cluster", write_site(tmp_path, cores=2), *settings)
    assert result.returncode == 0, result.stderr
    job["model"] |= {"speed": {"species": [0.5, ramp]}, "coupling": [[1, 0.5], [-0.5, 1]]}
    job["system"] |= {"boundary": ["periodic", "reflecting"]}
    hpcflock.run(job, tmp_path / "serial")
    wait_until(lambda: not queue())
    assert_same_run(tmp_path / "out", tmp_path / "serial")
