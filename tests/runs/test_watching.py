"""Seeing a run or a campaign while it goes."""

import io
import os
import re
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest
import xarray
from rich.console import Console
from typer.testing import CliRunner

import hpcflock
from hpcflock.campaigns.stored.index import read_index, write_index
from hpcflock.cli import app
from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.runs.runner import Runner
from hpcflock.storage import previews
from hpcflock.storage.previews import latest_preview, previewed_state, with_preview
from hpcflock.watching.chart import Curve, chart
from hpcflock.watching.flock import Flock
from tests.support.commands import (
    ENDLESS,
    VICSEK,
    call,
    contents,
    ranks_of,
    small_job,
    started,
    wait_until,
    write_toml,
)
from tests.support.engines import engine_for
from tests.support.mpi import mpirun_command

UNRECORDED = {"snapshots_every": 0, "fields_every": 0}


def watched(directory, *options):
    result = CliRunner().invoke(app, ["watch", str(directory), "--once", *options], catch_exceptions=False)
    return result.stdout


def step_shown(picture):
    return int(re.search(r"^step ([\d,]+)", picture, re.MULTILINE)[1].replace(",", ""))


@pytest.mark.slow
@pytest.mark.mpi
def test_a_run_on_ranks_is_seen_before_any_checkpoint_and_not_after_a_kill(tmp_path):
    job, out = small_job(ENDLESS, box=24, **UNRECORDED), tmp_path / "out"
    command = ("run", write_toml(tmp_path / "job.toml", job), "-o", out)
    with started(*command, launcher=mpirun_command(2)) as process:
        told = wait_until(lambda: hpcflock.status(out)["observables"])
        assert told["mean_speed"] == 0.5 and 0 < told["polarization"] < 1
        assert not (out / previews.PREVIEW).exists()
        preview, problem = wait_until(lambda: (found := latest_preview(out))[0] and found)
        state, run = previewed_state(out, preview), with_preview(hpcflock.open_run(out), preview)
        assert step_shown(watched(out)) > preview.step
        assert CliRunner().invoke(app, ["plot", str(out), "-o", str(tmp_path / "now.png")]).exit_code == 0
        ranks_of(process)[-1].kill()
        process.wait(60)
    assert hpcflock.open_run(out).sizes["step"] == 0 and not problem
    assert "waiting, at step 0" in (picture := watched(out)) and "no state to draw" in picture

    simulation = hpcflock.Simulation(job)
    simulation.advance(preview.step)
    xarray.testing.assert_equal(state, simulation.state())
    xarray.testing.assert_equal(run.polarization, simulation.observables().polarization.sel(step=run.step))
    assert run.step[-1] > preview.step - preview.series["step"].spacing


def test_being_watched_changes_nothing_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcflock.runs.previewing._LOOK_SECONDS", 0)
    monkeypatch.setattr("hpcflock.runs.previewing._SHARE_OF_TIME", np.inf)
    monkeypatch.setattr("hpcflock.runs.previewing._MOST_SAMPLES", 30)
    job, seen = load_job(small_job(2000, **UNRECORDED)), []

    def ask():
        seen.append(previews._read(tmp_path / "watched"))
        (tmp_path / "watched" / previews.REQUEST).touch()
        return False

    Runner(job, tmp_path / "watched", Communicator(), packed=True).run(ask)
    Runner(job, tmp_path / "alone", Communicator(), packed=True).run(lambda: False)
    assert contents(tmp_path / "watched") == contents(tmp_path / "alone")
    series, spacing = seen[-1].series["step"]
    assert 15 <= len(series["step"]) <= 30 and set(np.diff(series["step"])) == {spacing}
    stored = hpcflock.open_run(tmp_path / "alone").polarization.sel(step=series["step"])
    np.testing.assert_array_equal(series["polarization"], stored)


def test_measured_numbers_are_seen_before_they_are_stored(tmp_path):
    (tmp_path / "mine.py").write_text("def mine(frame):\n    return {'twice': 2 * frame.attrs['step']}\n")
    job = small_job(ENDLESS, **UNRECORDED) | {"measure": {"own": {"use": "mine.py:mine", "every": 70}}}
    with started("run", write_toml(tmp_path / "job.toml", job), "-o", out := tmp_path / "out"):
        assert wait_until(lambda: hpcflock.status(out)["observables"].get("own_twice")) % 140 == 0
        run = with_preview(hpcflock.open_run(out), wait_until(lambda: latest_preview(out)[0]))
        picture = watched(out, "--observable", "own_twice")
    assert run.sizes["own_step"] > 1 and (run.own_twice == 2 * run.own_step).all()
    assert float(re.search(r"own_twice (\S+)", picture)[1]) > 0.99 * run.own_twice[-1]


def test_a_sample_is_even_and_needs_little_memory():
    engine = engine_for(VICSEK, {"particles": 1_000_000, "box": 700})
    engine.advance(1)
    tracemalloc.start()
    sample = engine.some_particles(4000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 900_000 and 3900 < len(set(sample["id"])) <= 4000
    counts, *_ = np.histogram2d(*sample["position"].T, bins=4, range=[(0, 700)] * 2)
    assert abs(counts - 250).max() < 70


@pytest.mark.system
def test_through_a_read_only_mount_the_last_checkpoint_is_shown_and_said_to_be(tmp_path):
    job, out, view = small_job(ENDLESS, **UNRECORDED), tmp_path / "out", tmp_path / "view"
    hpcflock.run(job | {"steps": 50}, out)
    view.mkdir()
    subprocess.run(["mount", "--bind", "-o", "ro", out, view], check=True)
    try:
        with started("run", write_toml(tmp_path / "job.toml", job), "-o", out):
            wait_until(lambda: hpcflock.status(view)["observables"])
            picture = watched(view)
            with pytest.warns(UserWarning, match="Read-only.*may be old"):
                CliRunner().invoke(app, ["plot", str(view), "-o", str(tmp_path / "old.png")])
    finally:
        subprocess.run(["umount", view], check=True)
    assert "running" in picture and "cannot be asked" in picture and step_shown(picture) == 50
    assert (tmp_path / "old.png").exists()


@pytest.mark.slow
def test_watching_ends_with_the_run_and_shows_its_last_state(tmp_path):
    out = tmp_path / "out"
    job = write_toml(tmp_path / "job.toml", small_job(ENDLESS, **UNRECORDED))
    terminal = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm-256color", "PYTHONUTF8": "1"}
    with started("run", job, "-o", out) as run:
        wait_until(lambda: hpcflock.status(out)["running"])
        with started("watch", out, stdout=subprocess.PIPE, env=terminal) as watcher:
            assert "running" in watcher.stdout.readline()
            run.terminate()
            shown = watcher.stdout.read()
            assert watcher.wait(60) == 0
    assert f"step {hpcflock.load_state(out).attrs['step']:,} " in shown and "\x1b[38;5;" in shown
    assert not list(out.glob("preview*"))


def test_a_campaign_is_drawn_as_far_as_it_has_got(tmp_path):
    job = small_job(400, box=6, **UNRECORDED) | {
        "sweep": {"model.eta": [0.1, 0.3, 0.9], "system.box": [6, 8]}
    }
    hpcflock.campaign(job, out := tmp_path / "out", workers=1)
    picture = watched(out)
    assert "6 done" in picture and "● box = 6" in picture
    rows = [row for row in picture.splitlines() if "│" in row or "┤" in row]
    marked = [(row.rindex("●"), number) for number, row in enumerate(rows) if "●" in row]
    assert marked[0][0] < 10 and marked[0][1] <= 1 and marked[-1][0] > 70 and marked[-1][1] > 0.8 * len(rows)
    for box in (6, 8):
        shutil.rmtree(hpcflock.open_point(out, eta=0.9, box=box).attrs["directory"])
    (index := read_index(out)).is_complete = False
    write_index(out, index)
    assert "4 done" in (fewer := watched(out)) and "0.9" in fewer
    assert max(row.rfind("●") for row in fewer.splitlines()) < 30


def test_the_flock_is_upright_and_coloured_by_heading():
    run = xarray.Dataset(attrs={"box": [8, 8], "boundary": "disc"})
    flock = Flock(run, np.array([[2.5, 6.5], [6.5, 2.5]]), np.array([[0, 1], [-1, 0]]))
    assert [line.plain for line in flock.draw(8, 4, in_color=False)] == [
        "█ ↑    █",
        "        ",
        "      ← ",
        "█      █",
    ]
    console, lines = Console(file=io.StringIO()), flock.draw(8, 4, in_color=True)
    up, left = (
        lines[row].get_style_at_offset(console, column).bgcolor.triplet for row, column in [(0, 2), (2, 6)]
    )
    assert max(up) == up.green and max(left) == left.blue


def test_a_chart_puts_points_in_their_places_and_names_stay_text():
    curve = Curve("\x1b[2J[red]", np.array([0, 5, 10, np.nan]), np.array([0, 1, 0, 3]))
    lines = [line.plain for line in chart([curve], "order", "x", (16, 7), markers=True)]
    assert [[at for at, sign in enumerate(line) if sign == "●"] for line in lines[1:4]] == [[10], [], [5, 15]]
    assert lines[-1].strip() == "●  [2J[red]"


@pytest.mark.parametrize(
    "system",
    [
        {"dimensions": 3, "box": 5},
        {"box": [400, 2], "species": [0.5, 0.5]},
        {"box": [2, 400]},
        {"boundary": "open"},
    ],
)
def test_any_space_fits_the_terminal(tmp_path, system):
    hpcflock.run({"steps": 20, "model": VICSEK, "system": {"particles": 50} | system}, tmp_path)
    lines = watched(tmp_path).splitlines()
    assert len(lines) < 25 and max(map(len, lines)) <= 80
    assert set("".join(lines)) & set("→↗↑↖←↙↓↘") and "polarization 0." in "".join(lines)


def test_what_cannot_be_watched_is_refused(tmp_path):
    result = call("watch", tmp_path / "nothing")
    assert result.returncode == 2 and "no such directory" in result.stderr
    hpcflock.run(small_job(10), tmp_path / "out")
    with pytest.raises(hpcflock.InputError, match="choose from polarization"):
        watched(tmp_path / "out", "--observable", "order")
