"""A rule is known by what it computes, wherever its constants come from."""

import math
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import ClassVar

import numpy as np
import pytest

import hpcflock
from hpcflock import InputError, Model, Simulation
from hpcflock.compiler import cache
from hpcflock.job import load_job
from hpcflock.models import varying
from hpcflock.rules import Metric, Vector, functions, sqrt
from tests.released.cases import HERE
from tests.support.mpi import mpirun

SYSTEM = {"particles": 20, "box": 6}
RAMP = {"steps": [0, 100], "values": [0, 2 * math.pi]}


def job_of(name, steps=4, system=SYSTEM, **model):
    return {"steps": steps, "model": {"name": name, **model}, "system": system}


class Pointing(Model):
    """Sets `mark` to `value()`."""

    state: ClassVar = {"mark": "number"}
    speed: float = 0.5
    angle: float = 0.0

    def value(self):
        return self.angle

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.mark = me.speed * 2 * self.value()


class Precomputed(Pointing):
    def model_post_init(self, _):
        self._cos = math.cos(self.angle)

    def value(self):
        return self._cos


def mark_of(job):
    simulation = Simulation(job)
    simulation.advance(1)
    return simulation.state().mark.values[0]


def test_each_precomputed_value_is_its_own_and_all_share_their_kernels():
    assert mark_of(job_of(Precomputed, angle=0.5)) == np.float32(math.cos(0.5))
    kernels = set(cache._loaded)
    for angle in (0, 1, 2):
        assert mark_of(job_of(Precomputed, angle=angle)) == np.float32(math.cos(angle))
    assert set(cache._loaded) == kernels


class Cached(Pointing):
    @cached_property
    def _cos(self):
        return math.cos(self.angle)

    def neighborhood(self, particles):
        return Metric(1 + 0 * self._cos)

    value = Precomputed.value


class Reaching(Pointing):
    def model_post_init(self, _):
        self._reach = 1 + self.angle / 10

    def neighborhood(self, particles):
        return Metric(self._reach)


@pytest.mark.parametrize("angle", [RAMP, {"species": [0.1, 0.2]}])
@pytest.mark.parametrize(
    ("model", "member"), [(Precomputed, "respond"), (Cached, "respond"), (Reaching, "neighborhood")]
)
def test_a_precomputed_value_cannot_vary(model, member, angle):
    system = SYSTEM | {"species": [0.5, 0.5]}
    with pytest.raises(InputError, match=f"model.angle varies, but {model.__name__}.{member}"):
        load_job(job_of(model, system=system, angle=angle))
    load_job(job_of(model, system=system, speed=angle))


def test_a_precomputed_value_cannot_change_in_a_warm_up():
    class Warming(Precomputed):
        changed: str

        def warm_up_stages(self, start, relax_time, particles):
            return [(self.model_copy(update={self.changed: 1.0}), 5)]

    load_job(job_of(Warming, changed="speed"))
    with pytest.raises(InputError, match=r"warm_up_stages changes a parameter, but Warming\.respond"):
        load_job(job_of(Warming, changed="angle"))


def test_the_work_for_a_schedule_is_linear(monkeypatch):
    looked_at, interpolate = [], np.interp
    monkeypatch.setattr(np, "interp", lambda *given: looked_at.append(len(given[1])) or interpolate(*given))
    steps, values = list(range(0, 4000, 2)), np.random.default_rng(1).random(2000).tolist()
    eta = load_job(job_of("vicsek", speed=0.5, eta={"steps": steps, "values": values})).model.eta
    assert sum(looked_at) < 50 * len(steps)
    for step in (0, 1, 2, 1001, 3998, 5000):
        assert varying.value_at(eta, step, 0) == interpolate(step, steps, values)


FILE = """\
import functools, pathlib
import numpy as np
import hpcflock
from hpcflock.rules import Nearest, choose, sin
import helper

TABLE = np.loadtxt(pathlib.Path(__file__).with_name("light.txt"))

class Lit(hpcflock.Model):
    state = {"mark": "number"}
    speed: float = 0.5

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        turning = random.uniform()
        me.mark = choose(me.id % 2, TABLE) * helper.gain()
        me.heading = total.unit(me.heading).rotated(sin(turning))
"""
HELPER = "import functools\n@functools.cache\ndef gain():\n    return 2.0\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lit.py").write_text(FILE)
    (tmp_path / "helper.py").write_text(HELPER)
    (tmp_path / "light.txt").write_text("3 4")
    return tmp_path


def lit(folder, steps=4, **more):
    return job_of(f"{folder}/lit.py:Lit", steps) | more


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_new_run_reads_tables_and_helpers_anew(folder):
    assert mark_of(lit(folder)) == 6
    edit(folder / "light.txt", "3", "5")
    assert mark_of(lit(folder)) == 10
    edit(folder / "helper.py", "2.0", "3.0")
    assert mark_of(lit(folder)) == 15
    assert "helper" not in sys.modules


def test_threads_load_a_file_at_the_same_time(folder):
    with ThreadPoolExecutor(4) as threads:
        rules = list(threads.map(lambda _: load_job(lit(folder)).rule(), range(40)))
    assert rules == rules[:1] * 40


def method(text):
    return "lit.py", "    def contribution", f"    def {text}\n    def contribution"


@pytest.mark.parametrize(
    ("change", "member"),
    [
        (("light.txt", "4", "4.001"), "respond"),
        (("helper.py", "2.0", "2.5"), "respond"),
        (("lit.py", "turning = ", "random.uniform(); turning = "), "respond"),
        (("lit.py", "other.heading", "-other.heading"), "contribution"),
        (method("neighborhood(self, particles): return Nearest(3)"), "neighborhood"),
        (method("scales(self): return type(super().scales())(2, 0.5, 0.5)"), "scales"),
        (method("start(self, me, random): me.mark = 1"), "start"),
        (method("order(self, me): return -me.heading"), "order"),
        (method("warm_up_stages(self, *_): return [(self, 3)]"), "warm_up_stages"),
    ],
)
def test_a_run_does_not_resume_with_other_physics(folder, change, member):
    hpcflock.run(lit(folder), folder / "run")
    edit(folder / change[0], *change[1:])
    with pytest.raises(
        InputError, match=rf"different run: model\.source computes something else in {member}:"
    ):
        hpcflock.run(lit(folder, 8), folder / "run")


def reword(folder):
    edit(folder / "lit.py", "turning", "angle")
    edit(folder / "lit.py", "    state", '    "A docstring."\n    # And a comment.\n    state')
    edit(folder / "lit.py", "me.mark = ", "unused = me.position[0] + 1\n        me.mark = ")


def test_other_words_for_the_same_rule_resume(folder):
    whole = hpcflock.run(lit(folder, 8), folder / "whole")
    hpcflock.run(lit(folder), folder / "run")
    reword(folder)
    assert hpcflock.run(lit(folder, 8), folder / "run").equals(whole)


@pytest.mark.slow
def test_a_campaign_is_held_to_its_rule_and_workers_find_the_helper(folder):
    def extend(steps, speeds):
        job = lit(folder, steps, sweep={"model.speed": speeds})
        return hpcflock.campaign(job, folder / "study", workers=1)

    extend(4, [0.1, 0.2])
    runs = set(folder.glob("study/runs/*/*"))
    reword(folder)
    assert extend(8, [0.1, 0.2, 0.3]).polarization.notnull().all()
    assert runs < set(folder.glob("study/runs/*/*"))
    edit(folder / "light.txt", "3", "5")
    with pytest.raises(InputError, match=r"different campaign: model\.source computes something else"):
        extend(8, [0.1, 0.2, 0.3, 0.4])


@pytest.mark.slow
def test_ranks_get_the_helper_from_the_command_line(folder):
    job = 'steps = 4\nmodel.name = "lit.py:Lit"\nsystem = { particles = 20, box = 6 }'
    (folder / "job.toml").write_text(job)
    command = [sys.executable, "-m", "hpcflock", "run", folder / "job.toml", "--ranks", "2"]
    subprocess.run([*command, "-o", folder / "run"], check=True)
    assert hpcflock.load_state(folder / "run").mark.values[:2].tolist() == [6, 8]


def test_ranks_that_trace_other_rules_are_refused(folder):
    edit(folder / "helper.py", "return 2.0", "return __import__('os').getpid()")
    script = f"import hpcflock; hpcflock.run({lit(folder)}, '{folder}/run')"
    assert "on one rank than on another" in mpirun(2, sys.executable, "-c", script).stderr
    assert not (folder / "run").exists()


@pytest.mark.slow
def test_a_registered_model_is_held_to_its_rule(folder):
    (folder / "lit-1.dist-info").mkdir()
    (folder / "lit-1.dist-info/METADATA").write_text("Name: lit\nVersion: 1\n")
    (folder / "lit-1.dist-info/entry_points.txt").write_text("[hpcflock.models]\nlit = lit:Lit\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}

    def run(steps):
        script = f"import hpcflock; hpcflock.run({job_of('lit', steps)}, '{folder}/run')"
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)

    assert run(4).returncode == 0
    edit(folder / "light.txt", "3", "5")
    assert "computes something else in respond" in run(8).stderr


def test_a_run_without_a_trace_is_held_to_its_code_and_then_gains_one(tmp_path):
    shutil.copytree(HERE / "stored/run", tmp_path / "run")
    shutil.copy(HERE / "aware.py", tmp_path)
    text = (HERE / "stored/run.toml").read_text().replace("../", "")

    def extend(steps):
        (tmp_path / "job.toml").write_text(text.replace("steps = 20", f"steps = {steps}"))
        return hpcflock.run(tmp_path / "job.toml", tmp_path / "run")

    edit(tmp_path / "aware.py", "No physics", "Some physics")
    with pytest.raises(InputError, match=r"model\.source is"):
        extend(30)
    edit(tmp_path / "aware.py", "Some physics", "No physics")
    extend(30)
    edit(tmp_path / "aware.py", "No physics", "Some physics")
    assert extend(40).step[-1] == 40


def test_stored_digests_stay_valid_whatever_the_series_are(monkeypatch):
    """Runs keep these. If they change, no run of an own model resumes."""
    monkeypatch.setattr(functions, "polynomial", None)
    assert load_job(job_of(f"{HERE}/everything.py:Everything")).rule()["respond"] == "676d2f9ef8de5e3d"
    job = load_job(job_of(f"{HERE}/aware.py:Aware"))
    assert job.rule() == {
        "contribution": "39c0407c2ec2243b",
        "respond": "857169617af06cbb",
        "observe": "0fda1dbf258a2cca",
        "velocity_of": "3c1545b3e63f53ba",
        "speed": "8f4d38de0dc214c1",
        "state": "f5dbb552078dc35d",
        "neighborhood": "1f9fb27f21d52a00",
        "scales": "e99defe217d59aa1",
    }


@pytest.mark.parametrize(
    "draw", [np.random.uniform, lambda: np.random.randint(1000), iter(range(99)).__next__]
)
def test_a_rule_that_differs_each_time_is_refused(draw):
    class Unsteady(Pointing):
        def value(self):
            return draw()

    with pytest.raises(InputError, match=r"respond computes something else each time.*`random`"):
        Simulation(job_of(Unsteady))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda me: np.arange(4.0)[me.id], r"choose\(index, options\)"),
        (lambda me: np.eye(2)[0, me.species], r"choose\(index, options\)"),
        (lambda me: {0: 1.0}[me.species], r"choose\(index, options\)"),
        (lambda me: np.random.uniform(0, me.speed), "`random`"),
    ],
)
def test_a_mistake_says_what_to_use(body, message):
    class Mistaken(Pointing):
        def respond(self, me, total, random):
            me.mark = body(me)

    with pytest.raises(InputError, match=rf"test_trace\.py, line \d+: .*{message}"):
        Simulation(job_of(Mistaken))


class Raised(Pointing):
    power: float = 2

    def respond(self, me, total, random):
        me.mark = (me.id - 3.0) ** self.power


@pytest.mark.parametrize(("power", "expected"), [(2, 9), (3, -27), (-1, -1 / 3), (0, 1), (0.5, math.nan)])
def test_a_negative_number_has_whole_powers(power, expected):
    assert mark_of(job_of(Raised, power=power)) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_an_integer_default_resumes_as_a_float_only_with_the_same_arithmetic(tmp_path):
    hpcflock.run(job_of(Raised), tmp_path / "run")
    with pytest.raises(InputError, match="default is written as an integer"):
        hpcflock.run(job_of(Raised, 8, power=2), tmp_path / "run")

    class Swift(Pointing):
        angle: float = 3

    assert load_job(job_of(Swift)).rule() == load_job(job_of(Swift, angle=3)).rule()


class Rooted(Pointing):
    def respond(self, me, total, random):
        me.heading = Vector(0, sqrt(self.angle)).unit(if_zero=Vector(1, 0))


@pytest.mark.parametrize(("angle", "warned"), [(0, 0), (-1, 1)])
def test_a_nan_that_unit_hides_is_warned_of_once(angle, warned):
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation = Simulation(job_of(Rooted, angle=angle))
        simulation.advance(3)
        simulation.advance(3)
    assert sum("not a number" in str(each.message) for each in caught) == warned
    assert simulation.step == 6
    assert simulation.state().heading.values.tolist() == [[1, 0]] * 20
