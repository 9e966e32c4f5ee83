"""The kernel cache, seen from new processes."""

import os
import subprocess
import sys

import pytest

from tests.support.engines import ROOT

SCRIPT = """
import sys
from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.domain.communicator import Communicator
job = load_job({"model": {"name": sys.argv[1], "eta": 0.1, "omega": 0.1}, "system": {"box": 9, "density": 3}})
engine = Engine(job, Communicator(), notify=print)
engine.advance(50)
print(engine.particles()["position"].tobytes().hex())
"""


def start(model_file, cache, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, f"{model_file}:Chiral"],
        env=os.environ | {"HPCFLOCK_CACHE": str(cache), **environment},
        stdout=subprocess.PIPE,
        text=True,
    )


def outcome(process):
    """Whether it compiled, and the bits that it reached."""
    lines = process.communicate(timeout=300)[0].splitlines()
    assert process.returncode == 0
    return lines[0].startswith("compiling"), lines[-1]


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A cache that two processes filled at once."""
    folder = tmp_path_factory.mktemp("cache")
    model_file = folder / "rule.py"
    model_file.write_text((ROOT / "jobs/chiral.py").read_text())
    first, second = map(outcome, [start(model_file, folder / "cache") for _ in range(2)])
    assert first[0] or second[0]
    assert first[1] == second[1]
    return model_file, folder / "cache", first[1]


def test_a_warm_cache_compiles_nothing(warm):
    model_file, cache, bits = warm
    before = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    assert outcome(start(model_file, cache)) == (False, bits)
    assert before == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")} != {}


def test_a_changed_rule_is_compiled_anew(warm, tmp_path):
    model_file, cache, bits = warm
    changed = tmp_path / "rule.py"
    changed.write_text(model_file.read_text().replace("rotated(turn)", "rotated(-turn)"))
    compiled, other_bits = outcome(start(changed, cache))
    assert compiled
    assert other_bits != bits


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda code: code[:9], lambda code: code[:4096] + bytes(4096) + code[8192:]]
)
def test_a_damaged_kernel_is_compiled_again(warm, damage):
    model_file, cache, bits = warm
    largest = max(cache.rglob("*sum_within_radius*.nbc"), key=lambda path: path.stat().st_size)
    largest.write_bytes(damage(largest.read_bytes()))
    assert outcome(start(model_file, cache)) == (True, bits)
    assert outcome(start(model_file, cache)) == (False, bits)


def test_without_a_place_to_cache_and_without_wide_vectors_the_bits_are_the_same(warm, tmp_path):
    model_file, _, bits = warm
    (tmp_path / "file").touch()
    (tmp_path / f"hpcflock-{os.getuid()}").touch()
    plain_processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    process = start(model_file, tmp_path / "file/cache", TMPDIR=str(tmp_path), **plain_processor)
    assert outcome(process) == (True, bits)
