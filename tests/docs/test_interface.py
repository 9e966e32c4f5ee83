"""What editors, type checkers and help() show of the public names."""

import builtins
import doctest
import inspect
import re
import subprocess
import sys

import jedi
import matplotlib.pyplot
import numpy as np
import pytest
import xarray as xr

import hpcflock
from tests.docs.pages import DOCS, ROOT
from tests.docs.test_site import public

PUBLIC = public()
FUNCTIONS = [
    name for name, each in PUBLIC.items() if inspect.isfunction(each) and "." not in each.__qualname__
]

SCRIPT = """
import hpcflock

run = hpcflock.open_run("out")
reveal_type(run)
reveal_type(hpcflock.Simulation("job.toml").step)
reveal_type(hpcflock.stats.summarize(run.polarization))
reveal_type(hpcflock.models.Vicsek(speed=0.5, eta=0.1).eta)
hpcflock.open_runs("out")
hpcflock.Simulation("job.toml").advance("ten")
"""


def test_all_that_the_manual_names_is_there_after_one_import():
    manual = "".join(page.read_text() for page in DOCS.glob("*.md") if page.name != "contributing.md")
    names = set(re.findall(r"(?<![\w/.-])(?<!-m )hpcflock(?:\.[A-Za-z]\w*)+", manual))
    names |= {
        f"hpcflock.{name}"
        for name in re.findall(r"`(\w+Error|RanksLost)`", manual)
        if name not in dir(builtins)
    }
    assert {"hpcflock.models", "hpcflock.SimulationError"} <= names
    assert {name.split(".")[1] for name in names} <= set(dir(hpcflock))
    subprocess.run([sys.executable, "-c", "\n".join(["import hpcflock", *sorted(names)])], check=True)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    listed = re.findall(
        r"^([\w*, \\]+?)(?: :.*)?$", text.partition("Parameters\n----------\n")[2], re.MULTILINE
    )
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(re.findall(r"\w+", " ".join(listed)))
    assert "Examples\n--------" in text
    assert "Returns\n-------" in text or inspect.signature(PUBLIC[name]).return_annotation in (None, "None")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")])
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    scope = {"hpcflock": hpcflock, "np": np, "xr": xr, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), scope, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    matplotlib.pyplot.close("all")
    assert result.attempted and not result.failed


@pytest.mark.slow
def test_mypy_knows_the_types_in_a_users_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--no-error-summary",
        tmp_path / "script.py",
    ]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r'Revealed type is "(?:\w+\.)*(\w+)"', said) == ["Dataset", "int", "Dataset", "float"]
    assert re.findall(r"script.py:(\d+): error", said) == ["9", "10"]
    assert 'maybe "open_run"' in said


@pytest.mark.slow
def test_an_editor_completes_the_public_names():
    script = jedi.Script("import hpcflock\nhpcflock.", project=jedi.Project(ROOT))
    assert {each.name for each in script.complete()} >= set(hpcflock.__all__)
