"""Models that have no file: in a real Jupyter kernel, and as subclasses of the built-in ones."""

import sys
from typing import ClassVar

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from hpcflock import InputError, Simulation
from hpcflock.job import load_job
from hpcflock.models import AccelerationCoupled, Vicsek
from hpcflock.models.fingerprint import fingerprint

IMPORTS = """
import hpcflock, pytest, xarray
from hpcflock.models import Vicsek

def job(steps=20):
    model = {"name": Turning, "speed": 0.5, "eta": 0.1}
    return {"steps": steps, "model": model, "system": {"particles": 100, "box": 6}}

def study(steps):
    return job(steps) | {"sweep": {"model.eta": [0.1, 0.2]}}

def assert_refused():
    with pytest.raises(hpcflock.InputError, match="different run: model.source"):
        hpcflock.run(job(40), "run")
    with pytest.raises(hpcflock.InputError, match="different campaign: model.source"):
        hpcflock.campaign(study(40), "study", workers=1)
"""
CONSTANT = "TURN = 0.25"
HELPER = "def turned(heading):\n    return heading.rotated(TURN)"
CLASS = """
class Turning(Vicsek):
    def respond(self, me, total, random):
        super().respond(me, total, random)
        me.heading = turned(me.heading)
"""


def execute(directory, *cells):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": directory}}).execute()


@pytest.mark.slow
def test_a_notebooks_class_resumes_only_with_the_same_rule(tmp_path):
    begin = 'hpcflock.run(job(10), "run", ranks=2); hpcflock.campaign(study(10), "study", workers=2)'
    edits = [
        (CONSTANT, CONSTANT.replace("0.25", "0.5")),
        (HELPER, HELPER.replace("TURN", "-TURN")),
        (CLASS, CLASS.replace("turned(me.heading)", "-turned(me.heading)")),
    ]
    execute(
        tmp_path,
        *(IMPORTS, CONSTANT, HELPER, CLASS, begin),
        *(cell for original, edited in edits for cell in (edited, "assert_refused()", original)),
        'hpcflock.run(job(20), "run")',
    )
    compare = """
simulation = hpcflock.Simulation(job())
simulation.advance(30)
run = hpcflock.run(job(30), "run", ranks=2)
hpcflock.campaign(study(30), "study", workers=1)
for other in (run, hpcflock.open_campaign("study").sel(eta=0.1, replica=0)):
    assert other.polarization.values.tolist() == simulation.observables().polarization.values.tolist()
TURN = 0.0
assert_refused()
other = hpcflock.Simulation(job())
other.advance(30)
assert (other.state().heading != simulation.state().heading).any()
"""
    execute(tmp_path, IMPORTS, "# After a restart, and on other lines.\n" + CLASS, HELPER, CONSTANT, compare)


SOURCE = """
import dataclasses, enum, fractions, functools, math, typing, pandas, xarray, hpcflock

@dataclasses.dataclass(slots=True)
class Slots:
    value: float
    def get(self): return self.value

THING = {thing}

class Mine(hpcflock.models.Vicsek):
    {member}
    def start(self, me, random): return THING
"""


@pytest.mark.parametrize(
    ("thing", "member"),
    [
        ("0", "_strength = {}"),
        ("0", "model_scale: typing.ClassVar = {}"),
        ("functools.partial(max, {})", ""),
        ("functools.cache(lambda: {})", ""),
        ("fractions.Fraction({}, 7)", ""),
        ("Slots({})", ""),
        ("Slots({}).get", ""),
        ("[0, math.sin, math.cos][{}]", ""),
        ("[None] * {} + [1] + [None] * (2 - {})", ""),
        ("enum.Enum('Kind', dict(A={})).A", ""),
        ("pandas.Series([{}])", ""),
        ("xarray.DataArray([{}])", ""),
    ],
)
def test_whatever_a_rule_may_read_is_part_of_its_code(thing, member):
    def digest(number):
        names = {"__name__": __name__}
        exec(SOURCE.format(thing=thing, member=member).replace("{}", str(number)), names)
        return fingerprint(names["Mine"])

    assert digest(1) == digest(1) != digest(2)


RELEASED = """
import hpcflock
from hpcflock.rules import Nearest, Vector, exp, log, where
UP = Vector(0, 1)
class Mine(hpcflock.models.Vicsek):
    _gain = 2
    def neighborhood(self, particles): return Nearest(3)
    def order(self, me): return where(me.id > 3, UP, me.heading) * exp(log(self._gain))
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="bytecode differs between versions of Python")
def test_a_class_has_the_digest_that_stored_runs_hold():
    exec(RELEASED, names := {"__name__": "notebook"})
    assert fingerprint(names["Mine"]).startswith("d16d9b400d697bfe")


def test_a_subclass_in_a_file_is_known_by_its_code_and_keeps_the_checks(tmp_path):
    def job(turn, **model):
        path = tmp_path / "turning.py"
        path.write_text(f"from hpcflock.models import Vicsek\nTURN = {turn}\n{HELPER}\n{CLASS}")
        model = {"name": f"{path}:Turning", "speed": 0.5, "eta": 0.0} | model
        return {"model": model, "system": {"particles": 100, "box": 6}, "initial": {"kind": "ordered"}}

    assert load_job(job(0.25)).identity() != load_job(job(0.5)).identity()
    assert (Vicsek.name, Vicsek.source_digest) == ("vicsek", None)
    with pytest.raises(InputError, match="beyond the full circle"):
        load_job(job(0.25, eta=2.0))
    simulation = Simulation(job(0.25))
    simulation.advance(4)
    np.testing.assert_allclose(simulation.state().heading, [[np.cos(1), np.sin(1)]] * 100, atol=1e-5)


def test_a_subclass_must_keep_the_state_of_its_model():
    class Forgetful(AccelerationCoupled):
        state: ClassVar = {"age": "number"}

    with pytest.raises(InputError, match=r'leaves out "previous_heading".*AccelerationCoupled.state \|'):
        load_job({"model": {"name": Forgetful}, "system": {"particles": 10, "box": 6}})
