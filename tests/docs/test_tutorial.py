"""The tutorial's code runs and prints what the page shows, and what its text claims is true."""

import re

import numpy as np
import pytest
import xarray

import hpcflock
from hpcflock import stats
from tests.docs.pages import DOCS, Reader, blocks
from tests.support.commands import wait_until
from tests.support.slurm import queue

PAGE = "tutorial.md"


def assert_drew_its_pictures(reader, section):
    text = (DOCS / PAGE).read_text().partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    shown = set(re.findall(r"\]\(tutorial/(.+?)\)", text))
    assert shown == {path.name for path in reader.directory.glob("*.png")}


def assert_has_the_bits_of_one_process(directory, job, steps):
    simulation = hpcflock.Simulation(job)
    simulation.advance(steps)
    xarray.testing.assert_equal(hpcflock.load_state(directory), simulation.state())


def started(directory):
    """A reader who has the imports of the first section."""
    reader = Reader(directory)
    reader.names |= {"hpcflock": hpcflock, "plots": hpcflock.plots, "stats": stats}
    return reader


def test_no_section_with_code_is_left_out():
    assert {block.headings[1] for block in blocks(PAGE) if block.mark != "not run"} == {
        "A first run",
        "Check it against your own code",
        "A phase diagram",
        "A model of your own",
        "On a cluster",
    }


@pytest.mark.slow
@pytest.mark.mpi
def test_a_first_run(tmp_path):
    reader = Reader(tmp_path).follow(PAGE, "A first run", "Check it against your own code")
    assert_drew_its_pictures(reader, "A first run")
    assert hpcflock.status(tmp_path / "bands")["ranks"] == 2
    assert_has_the_bits_of_one_process(tmp_path / "bands", tmp_path / "bands.toml", 8000)
    order = reader.names["order"]
    kept = reader.names["run"].polarization.sel(step=slice(order.discarded, None)).values
    assert order.mean_error > 3 * kept.std() / np.sqrt(kept.size)
    # Bands: an even gas of this density would vary by 6% between these strips.
    strips, _ = np.histogram(hpcflock.load_state(tmp_path / "bands").position[:, 0], 64, (0, 256))
    assert strips.max() > 3 * np.median(strips)


@pytest.mark.slow
def test_a_phase_diagram(tmp_path):
    reader = started(tmp_path).follow(PAGE, "A phase diagram")
    assert_drew_its_pictures(reader, "A phase diagram")
    summary = reader.names["summary"]
    assert summary.equilibrated.all()
    assert summary.mean_error.max() <= 0.01


@pytest.mark.slow
def test_a_model_of_your_own(tmp_path):
    reader = started(tmp_path).follow(PAGE, "A model of your own")
    assert_drew_its_pictures(reader, "A model of your own")

    def radians_turned(view):
        state = hpcflock.load_state(hpcflock.open_point(tmp_path / "fish", view=view).attrs["directory"])
        model = {
            "name": f"{tmp_path}/fish.py:Fish",
            "speed": 0.18,
            "eta": 0.014,
            "top_turn": 10,
            "view": view,
        }
        simulation, angles = hpcflock.Simulation({"model": model}, start=state), []
        for _ in range(20):
            simulation.advance(5)
            angles.append(np.arctan2(*simulation.state().heading.values.T))
        return np.median(abs(np.diff(np.unwrap(angles, axis=0), axis=0).sum(axis=0)))

    assert radians_turned(180) > 4 * np.pi
    assert radians_turned(360) < 0.5


@pytest.mark.cluster
def test_on_a_cluster(tmp_path):
    assert not queue()
    reader = started(tmp_path)
    for block in blocks(PAGE, "A first run", "A phase diagram"):
        if block.mark in ("file", "append"):
            reader.do(block)
    reader.follow(PAGE, "On a cluster")
    assert (tmp_path / "phase-cluster/report.html").exists()
    # The cluster must print the numbers that the page shows for a laptop.
    (tmp_path / "phase").symlink_to("phase-cluster")
    reader.follow(PAGE, "Draw the boundary")
    wait_until(lambda: not queue())
    assert hpcflock.status(tmp_path / "bands-cluster")["ranks"] == 2
    assert_has_the_bits_of_one_process(tmp_path / "bands-cluster", tmp_path / "bands.toml", 4000)
