import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from hpcflock.campaigns.protocols import load_campaign
from hpcflock.job import read_toml
from tests.support.commands import write_toml

ANALYSIS = Path(__file__).parents[1] / "analysis"


def numbers_after(label, printed):
    return [float(number) for number in re.findall(rf"{label} (-?[\d.]+)", printed)]


def the_flock_is_ordered(printed):
    assert numbers_after("φ =", printed) == [pytest.approx(0.75, abs=0.04)]


def the_exponents_are_mean_field(printed):
    assert numbers_after("Binder crossing =", printed) == [pytest.approx(0.603, abs=0.012)]
    assert numbers_after("exponent =", printed) == [pytest.approx(-0.25, abs=0.08)]
    assert numbers_after("nu =", printed) == [pytest.approx(2, abs=0.5)]


def bands_have_formed(printed):
    assert numbers_after("in a band", printed)[0] > 5
    assert numbers_after("in the gas", printed)[0] < 1


def the_flock_carries_sound(printed):
    flock, equations = numbers_after("c =", printed)
    assert 0.1 < flock < 0.25 and equations == pytest.approx(flock, rel=0.1)


def the_full_view_is_vicseks(printed):
    own, built_in = numbers_after("φ =", printed)
    assert own == pytest.approx(built_in, abs=0.015)


def the_kick_stays_within_its_cone(printed):
    assert 0.3 < numbers_after("front moves at", printed)[0] < 1.5
    assert numbers_after("at most", printed)[0] <= 1
    assert 0.5 < numbers_after("untouched is", printed)[0] < 0.99


def the_fluctuations_are_giant(printed):
    assert 1.2 < numbers_after("exponent =", printed)[0] < 1.9


def most_gases_order_after_a_while(printed):
    assert 8 < numbers_after("stopped:", printed)[0] < 20
    assert 300 < numbers_after("lifetime =", printed)[0] < 3000


def write_smaller_study(directory):
    """The notebook takes the job file of the directory that it runs in."""
    job = read_toml(ANALYSIS / "phase_transition.toml")
    assert load_campaign(job).points[-1].ranks == 2
    job["sweep"] |= {"system.particles": [30, 120, 480], "ranks": [1, 1, 1]}
    job["precision"]["error"] = 0.003
    write_toml(directory / "phase_transition.toml", job)


FINDINGS = {
    "sound": the_flock_carries_sound,
    "first_run": the_flock_is_ordered,
    "phase_transition": the_exponents_are_mean_field,
    "kick": the_kick_stays_within_its_cone,
    "fluctuations": the_fluctuations_are_giant,
    "nucleation": most_gases_order_after_a_while,
    "bands": bands_have_formed,
    "own_model": the_full_view_is_vicseks,
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ANALYSIS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_draws_and_finds_what_it_says(path, tmp_path, monkeypatch):
    # A backend chosen outside would keep the pictures out of the notebook.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if path.stem == "phase_transition":
        write_smaller_study(tmp_path)
    if path.stem == "kick":
        job = read_toml(ANALYSIS / "kick.toml")
        write_toml(tmp_path / "kick.toml", job | {"steps": 20, "system": job["system"] | {"box": 64}})
    if path.stem == "fluctuations":
        job = read_toml(ANALYSIS / "fluctuations.toml")
        write_toml(tmp_path / "fluctuations.toml", job | {"steps": 2600, "system": {"density": 2, "box": 96}})
    if path.stem == "nucleation":
        job = read_toml(ANALYSIS / "nucleation.toml")
        write_toml(tmp_path / "nucleation.toml", job | {"steps": 1000, "replicas": 20})
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    if path.stem in FINDINGS:
        FINDINGS[path.stem]("".join(output.get("text", "") for output in outputs))


def test_no_notebook_holds_outputs():
    paths = [path for path in ANALYSIS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    assert {path.stem for path in paths} >= set(FINDINGS)
    for path in paths:
        for cell in nbformat.read(path, as_version=4).cells:
            assert not cell.get("outputs") and cell.get("execution_count") is None, path
