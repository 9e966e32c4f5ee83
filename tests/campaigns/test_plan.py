import hashlib
import itertools
import json
import re

import numpy as np
import pytest

from hpcflock import InputError
from hpcflock.campaigns.planning.point import job_key
from hpcflock.campaigns.planning.sweep import with_settings
from hpcflock.campaigns.planning.variants import Variants, real_parameters
from hpcflock.campaigns.pools.local import LocalPool
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.protocols.indexing import make_index
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.job import load_job
from hpcflock.job.resources import disk_needed, memory_needed
from hpcflock.models import BUILT_IN
from tests.support.campaigns import sweep_job


def index_of(job, *overrides):
    return make_index(load_campaign(job, overrides))


@pytest.mark.parametrize(
    ("key", "given", "labels"),
    [
        ("model.eta", {"start": 0, "stop": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ("model.eta", {"start": 0.9, "stop": 0.65, "step": -0.1}, [0.9, 0.8, 0.7]),
        ("model.eta", {"start": 0.1, "stop": 0.7, "num": 4}, [0.1, 0.3, 0.5, 0.7]),
        ("model.eta", {"start": 0.001, "stop": 1, "num": 4, "log": True}, [0.001, 0.01, 0.1, 1]),
        ("model.eta", np.arange(1, 4) * 0.1, [0.1, 0.2, 0.3]),
        ("steps", {"start": 10, "stop": 100, "num": 3, "log": True}, [10, 32, 100]),
        ("seed", {"start": 2**60 + 1, "stop": 2**60 + 3, "step": 2}, [2**60 + 1, 2**60 + 3]),
        ("seed", {"start": 2**60 + 1, "stop": 2**60 + 3, "num": 2}, [2**60 + 1, 2**60 + 3]),
        ("system.box", [[8.0000001, 4], [8.0000002, 4]], ["8.0000001x4", "8.0000002x4"]),
        ("system.box", [8, [16, 4.5]], ["8", "16x4.5"]),
        ("model.noise", ["ball", "angular"], ["ball", "angular"]),
    ],
)
def test_values(key, given, labels):
    assert index_of(sweep_job({key: given})).dims == {key.rpartition(".")[2]: labels}


def test_keys_that_vary_together_and_keys_without_quotes():
    sweep = {
        "model": {"eta": [0.1, 0.2]},
        "system.box": [4, 8],
        "steps": [10, 40],
        "together": ["system.box", "steps"],
    }
    index = index_of(sweep_job(sweep))
    assert index.dims == {"eta": [0.1, 0.2], "box": [4, 8]}
    assert (index.steps, index.particles) == ([10, 40, 10, 40], [32, 128, 32, 128])


def test_a_run_is_known_by_its_parameters_alone():
    (key,) = index_of(sweep_job({"model.eta": [1]})).keys
    assert index_of(sweep_job({"system.box": [5, [6.0, 6]], "model.eta": [1.0]}, steps=7)).keys[1] == key
    assert index_of(sweep_job(), "model.eta=1").keys == [key]
    assert index_of(sweep_job({"model.eta": [1]}, seed=3)).keys != [key]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"sweep": {"model.eta": [0.5, 1.5]}},
            "at model.eta = 1.5: model: eta = 1.5 is beyond the full circle",
        ),
        ({"sweep": {"model.etta": [0.5]}}, "did you mean eta?"),
        ({"sweep": {"eta": [0.5]}}, "model.eta"),
        ({"sweep": {"model.eta": []}}, "give a list of values"),
        ({"sweep": {"model.eta": [1, 1.0]}}, "twice"),
        ({"sweep": {"model.noise": ["ball", "Ball"]}}, "are the same run"),
        ({"sweep": {"model.eta": {"start": 0, "stop": 1}}}, "either step or num"),
        ({"sweep": {"model.eta": {"start": 0, "stop": 1, "step": -1}}}, "does not lead"),
        ({"sweep": {"model.eta": {"start": 0, "stop": 1, "step": 1e-12}}}, "over 10,000,000 values"),
        ({"sweep": {"model.eta": {"start": 0, "stop": 1, "num": 3, "log": True}}}, "above 0"),
        ({"sweep": {"model.eta": [0, 1], "seed": [1], "together": ["model.eta", "seed"]}}, "equally many"),
        ({"sweep": {"model.eta": [0.1], "model": {"eta": [0.2]}}}, "both with and without quotes"),
        ({"replicas": 10**7}, "20,000,000 runs"),
        ({"replicas": 0}, "replicas = 0"),
        ({"replica": 3}, "takes replicas"),
        ({"sweeps": {}}, "did you mean sweep?"),
        ({"continuation": {"along": "model.speed"}}, "is not in [sweep]"),
        (
            {"sweep": {"system.box": [4, 5]}, "continuation": {"along": "system.box"}},
            "keep system.particles fixed",
        ),
        ({"bisection": {"along": "model.eta", "low": 0, "high": 1, "tolerance": 0.1}}, "not in [sweep]"),
        (
            {"sweep": {}, "bisection": {"along": "model.eta", "low": 0, "high": 2, "tolerance": 0.1}},
            "full circle",
        ),
        (
            {
                "bisection": {
                    "along": "model.speed",
                    "low": 0,
                    "high": 1,
                    "tolerance": 0.1,
                    "observable": "curvature",
                }
            },
            "record.observables lists",
        ),
    ],
)
def test_bad_campaigns_are_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        index_of(sweep_job(**changes))


def test_the_command_line_replaces_values_and_is_never_ignored():
    assert index_of(sweep_job({"model": {"eta": [0.1]}}), "sweep.model.eta=[0.2]").dims == {"eta": [0.2]}
    search = {"along": "model.eta", "low": 0, "high": 1, "tolerance": 0.1}
    with pytest.raises(InputError, match="has no effect"):
        index_of(sweep_job({}, bisection=search), "model.eta=0.2")


ODD = """
from pydantic import model_validator
from hpcflock.models.vicsek import Vicsek

class Odd(Vicsek):
    @model_validator(mode="before")
    @classmethod
    def _adjust(cls, given):
        if (given["eta"], given["speed"]) == (0.25, 0.7):
            raise ValueError("not this pair")
        return given | {"radius": 2.0 if given["eta"] == 0.5 else 1.0}
"""


def test_a_point_inside_a_grid_is_checked_like_those_on_its_edges(tmp_path):
    (tmp_path / "odd.py").write_text(ODD)
    sweep = {"model.eta": [0.1, 0.25, 0.5, 0.9], "model.speed": [0.5, 0.7, 0.9]}
    with pytest.raises(InputError, match=r"at model\.eta = 0\.25, .*not this pair"):
        load_campaign(sweep_job(sweep, model={"name": f"{tmp_path}/odd.py:Odd"}))


@pytest.mark.parametrize("own", [False, True])
def test_each_point_has_the_key_of_its_job_alone(tmp_path, own):
    (tmp_path / "odd.py").write_text(ODD)
    model = {"name": f"{tmp_path}/odd.py:Odd" if own else "vicsek"}
    sweep = {"model.eta": [0.1, 0, 1.0, 0.5, 1e-7], "system.box": [3, 6], "model.speed": [0.5, 2, 1 / 3]}
    for point in load_campaign(sweep_job(sweep, model=model)).points:
        eta, box, speed = point.settings.values()
        job = {"seed": 2, "model": model | {"eta": eta, "speed": speed}, "system": {"density": 2, "box": box}}
        named_by = json.dumps(load_job(job).identity() | {"steps": 0, "replica": 0}, sort_keys=True)
        assert point.key == hashlib.sha256(named_by.encode()).hexdigest()[:20]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_variant_is_the_job_that_is_resolved_in_full(name):
    document = {"system": {}, **BUILT_IN[name].example}
    document["model"] = document["model"] | {"name": name}
    usual = load_job(document)
    real = real_parameters(usual, {f"model.{key}" for key in usual.model.parameters()})
    assert real
    for pair in itertools.combinations(real, 2):
        variants, found = Variants(usual, document["model"], {key: real[key] for key in pair}), 0
        for factors in itertools.product([0, 0.9, 1, 1e3], repeat=2):
            values = {
                key: factor * getattr(usual.model, real[key])
                for key, factor in zip(pair, factors, strict=True)
            }
            if variant := variants.job_and_key(values):
                job = load_job(with_settings(document, values))
                assert variant == (job, job_key(job))
                assert (disk_needed(job), memory_needed(job)) == (disk_needed(usual), memory_needed(usual))
                found += 1
        assert found


def test_shrinking_boxes_go_down():
    job = sweep_job({"system.box": [[16, 8], [8, 4]]}, system={"particles": 50})
    assert index_of(job | {"continuation": {"along": "system.box"}}).dims["direction"] == ["down", "up"]


def test_long_runs_go_first_and_alone_and_tiny_ones_in_batches(tmp_path):
    protocol = load_campaign(sweep_job({"steps": [10, 10**7, 10**6]}, replicas=100), (), tmp_path)
    backlog = Backlog(protocol, LocalPool(2))
    batches = [
        [protocol.points[run.point].steps for run in batch]
        for batch in iter(lambda: backlog.take_batch(1, 2), [])
    ]
    assert batches[:200] == [[10**7]] * 100 + [[10**6]] * 100
    assert batches[200] == [10] * 25
    assert sum(map(len, batches)) == 300
