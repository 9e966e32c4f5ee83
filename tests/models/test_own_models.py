import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from hpcflock import InputError
from hpcflock.errors import SimulationError
from tests.support.engines import ROOT, engine_for, series_of, state_of

SYSTEM = {"box": 10, "particles": 100}
HEADER = """\
import math
import numpy as np
import hpcflock
from hpcflock.rules import Everyone, Vector

class Rule(hpcflock.Model):
    speed: float = 0.5

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
"""
FIRST_LINE = HEADER.count("\n") + 1


def engine_of(tmp_path, response, system=SYSTEM, **job):
    path = tmp_path / "rule.py"
    path.write_text(HEADER + textwrap.indent(response, " " * 8).replace(" " * 8 + "def ", "    def ") + "\n")
    return engine_for({"name": f"{path}:Rule"}, system, **job)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("if total.length() > 1: pass", r"where\(condition"),
        ("x = math.sin(total[0])", "functions of hpcflock.rules"),
        ("x = np.sin(total[0])", "functions of hpcflock.rules"),
        ("x = min(total[0], 1)", "minimum"),
        ("me.heading = total[0]", "takes a Vector of 2 components"),
        ("me.position = total", "me.move"),
        ("me.mood = 1", "`state`"),
        ("x = me.headng", "it has position, heading"),
        ("x = random.gauss()", "it has uniform, normal, direction"),
        ("x = total + 1", "another such"),
        ("x = undefined", "NameError"),
        ("x = = 1", "syntax"),
        ("x = me.from_center", "open"),
    ],
)
def test_a_rule_that_does_not_compile_points_at_its_line(tmp_path, line, message):
    with pytest.raises(InputError, match=message) as raised:
        engine_of(tmp_path, f"me.move(me.heading)\n{line}")
    assert f"rule.py, line {FIRST_LINE + 1}" in str(raised.value)
    assert line in str(raised.value)


@pytest.mark.parametrize(
    ("methods", "line", "message"),
    [
        ("def contribution(self, me, other): pass", 1, "must return a number"),
        ("def start(self, me): pass", 1, "positional arguments"),
        (
            "def neighborhood(self, n): return Everyone()\ndef contribution(s, me, o): return me.heading",
            2,
            "`me`",
        ),
    ],
)
def test_a_wrong_method_is_pointed_at(tmp_path, methods, line, message):
    with pytest.raises(InputError, match=f"line {FIRST_LINE + line}: .*{message}"):
        engine_of(tmp_path, f"pass\n{methods}")


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("me.heading = 2 * total", "not a unit vector"),
        ("me.heading = Vector(1, 1)", "not a unit vector"),
        ("me.move(total / (self.speed - 0.5))", "move was not a number"),
        (
            "pass\ndef contribution(self, me, other): return 1 / other.distance",
            "contribution was not a number",
        ),
    ],
)
def test_numbers_out_of_range_stop_the_run(tmp_path, response, message):
    engine = engine_of(tmp_path, response)
    with pytest.raises(SimulationError, match=f"Rule, by step 1: .*{message}"):
        engine.advance(10)


def test_a_rule_can_use_positions_and_the_center(tmp_path):
    response = "me.move(-0.5 * me.from_center + 0.01 * Vector(me.position[1], 0))"
    engine = engine_of(tmp_path, response, {"particles": 100, "boundary": "open"})
    before = state_of(engine)["position"]
    engine.advance(1)
    expected = before - 0.5 * (before - before.mean(axis=0)) + 0.01 * before[:, ::-1] * [1, 0]
    np.testing.assert_allclose(state_of(engine)["position"], expected, atol=1e-6)


def test_order_sees_positions_inside_the_box(tmp_path):
    rule = "me.move(7 * me.heading)\ndef order(self, me): return me.position"
    engine = engine_of(tmp_path, rule, record={"observables_every": 1})
    engine.advance(1)
    expected = np.linalg.norm(state_of(engine)["position"].mean(axis=0))
    assert series_of(engine)["polarization"][-1] == pytest.approx(expected, abs=1e-5)


def test_order_may_mix_constants_in(tmp_path):
    engine = engine_of(tmp_path, "pass\ndef order(self, me): return Vector(me.heading[0], 0)")
    expected = abs(state_of(engine)["heading"][:, 0].mean())
    assert series_of(engine)["polarization"][0] == pytest.approx(expected, abs=1e-6)


def test_order_measures_from_the_center_of_the_same_step(tmp_path):
    rule = "me.move(Vector(3, 0))\ndef order(self, me): return me.from_center"
    engine = engine_of(
        tmp_path, rule, {"particles": 100, "boundary": "open"}, record={"observables_every": 1}
    )
    engine.advance(2)
    np.testing.assert_allclose(series_of(engine)["polarization"], 0, atol=1e-5)


@pytest.mark.parametrize(("speed", "harm"), [(1e-6, "bend by up to 0.1 rad"), (1e-8, "stand still")])
def test_a_step_that_rounding_bends_is_warned_of(speed, harm):
    with pytest.warns(UserWarning, match=f"{harm}.*at least 0.0001"):
        engine_for({"name": "vicsek", "speed": speed, "eta": 0.1}, SYSTEM)


def test_the_documented_model_rotates_at_its_rate():
    model = {"name": f"{ROOT / 'jobs/chiral.py'}:Chiral", "eta": 0.05, "omega": 0.02}
    engine = engine_for(model, {"box": 8, "density": 4}, initial={"kind": "ordered"})
    engine.advance(1000)
    x, y = series_of(engine)["mean_velocity"].T
    assert np.unwrap(np.arctan2(y, x))[-1] == pytest.approx(20, abs=0.6)


def test_the_manual_shows_the_model_that_is_tested():
    assert (ROOT / "jobs/chiral.py").read_text().partition("\n\n")[2] in (
        ROOT / "docs/own-model.md"
    ).read_text()


def test_a_model_registered_as_an_entry_point(tmp_path):
    (tmp_path / "turning.py").write_text((ROOT / "jobs/chiral.py").read_text())
    (tmp_path / "turning-1.dist-info").mkdir()
    (tmp_path / "turning-1.dist-info/METADATA").write_text("Name: turning\nVersion: 1\n")
    (tmp_path / "turning-1.dist-info/entry_points.txt").write_text(
        "[hpcflock.models]\nchiral = turning:Chiral\n"
    )
    job = {"model": {"name": "chiral", "eta": 0.1, "omega": 0.25}, "system": SYSTEM}
    script = f"import hpcflock; print(float(hpcflock.Simulation({job}).state().turning_rate.mean()))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip() == "0.25"
    )
