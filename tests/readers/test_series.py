"""A file for each frame."""

import pickle

import gsd.hoomd
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcflock import InputError, open_trajectory
from hpcflock.readers import series
from tests.readers.flock import SIX, assert_particles, dump_frame, job_from, moved, rows, start_from

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STEPS = [0, 500, 1000]
FRAMES = np.array([moved(SIX, time) for time in (-2, -1, 0)])


def write(path, step, particles):
    if path.suffix == ".npz":
        np.savez(path, position=particles[:, :2])
    elif path.suffix == ".gsd":
        frame = gsd.hoomd.Frame()
        frame.configuration.step, frame.configuration.box = step, [20, 20, 0, 0, 0, 0]
        frame.particles.N, frame.particles.position = 6, (particles - 10) * [1, 1, 0]
        with gsd.hoomd.open(path, "w") as file:
            file.append(frame)
    elif path.suffix == ".h5md":
        with h5py.File(path, "w") as file:
            file.create_group("h5md")
            file["particles/all/position"] = particles[:, :2]
    else:
        shuffled = np.random.default_rng(step).permutation(
            rows("{x},{y},fish {i}", particles).splitlines(True)
        )
        texts = {
            ".txt": dump_frame(step, particles, "id x y", "{i} {x} {y}"),
            ".xyz": "6\n\n" + rows("A {x} {y} 0", particles),
            ".csv": "x,y,name\n" + "".join(shuffled),
        }
        path.write_text(texts[path.suffix])
    return path


@pytest.mark.parametrize("suffix", ["txt", "xyz", "csv", "npz", "gsd", "h5md"])
def test_a_pattern_or_a_list_in_any_order(tmp_path, suffix):
    (folder := tmp_path / "run [1]").mkdir()
    paths = [
        write(folder / f"dump.{step}.{suffix}", step, each) for step, each in zip(STEPS, FRAMES, strict=True)
    ]
    pattern = folder / f"dump.*.{suffix}"
    for given in (pattern, str(pattern), sorted(paths), reversed(paths)):
        tracks = pickle.loads(pickle.dumps(open_trajectory(given)))
        assert tracks.frame.values.tolist() == STEPS
        assert_allclose(tracks.position, FRAMES[..., :2], atol=1e-5)
        assert_allclose(tracks.mean_speed, 0.25 / 500, rtol=1e-4)
    assert_particles(start_from(pattern), atol=1e-5)
    assert_particles(start_from(pattern, frame=1), FRAMES[1], atol=1e-5)


def test_stated_times_beat_names_and_files_may_hold_several_frames(saved, tmp_path):
    saved(dump_frame(20) + dump_frame(30), "a.dump")
    saved(dump_frame(0) + dump_frame(10) + dump_frame(20), "b.dump")
    assert open_trajectory(tmp_path / "?.dump").frame.values.tolist() == [0, 10, 20, 30]


def test_names_with_fractions_or_without_numbers(saved, tmp_path):
    for name, x in (("t10.0", 3), ("t2.5", 2), ("t0.25", 1)):
        saved(f"x,y\n{x},0\n", f"{name}.csv")
    assert open_trajectory(tmp_path / "t*.csv").frame.values.tolist() == [0.25, 2.5, 10]
    listed = [saved(f"x,y\n{x},0\n", name) for x, name in enumerate(["morning", "afternoon", "evening"])]
    assert open_trajectory(listed).position[:, 0, 0].values.tolist() == [0, 1, 2]


def test_velocities_that_are_zero_in_the_first_file(saved, tmp_path):
    saved(dump_frame(0, form="{i} {x} {y} 0 0"), "dump.0")
    saved(dump_frame(1), "dump.1")
    assert_allclose(open_trajectory(tmp_path / "dump.*").mean_speed, [0, 1])


def test_a_start_follows_its_files(saved, tmp_path):
    saved(dump_frame(0), "dump.0")
    first = job_from(tmp_path / "dump.*")
    saved(dump_frame(1, moved(SIX, 1)), "dump.1")
    assert job_from(tmp_path / "dump.*").stream != first.stream
    assert job_from(tmp_path / "dump.*", frame=0).stream == first.stream


@pytest.mark.parametrize(
    ("texts", "complaint"),
    [
        ([], "no file matches"),
        (["x,y\n1,2\n", "x,y,vx,vy\n1,2,3,4\n"], r"f1: has position \(2\), velocity \(2\), but f0 has"),
        (["x,y\n1,2\n", "x,y\n1,2\n1,oops\n"], "f1: line 3: 'oops'"),
        (["x,y\n1,2\n", "x,y\n1,inf\n"], "f1, line 2: position is infinite"),
        ([dump_frame(0), dump_frame(5), dump_frame(5)], "f1 and .*f2 both begin at the time 5"),
        (["x,y\n1,2\n"] * 4, "more than 3 files"),
    ],
    ids=range(6),
)
def test_what_is_no_series_is_refused(saved, tmp_path, monkeypatch, texts, complaint):
    monkeypatch.setattr(series, "MAX_FILES", 3)
    for number, text in enumerate(texts):
        saved(text, f"f{number}")
    with pytest.raises(InputError, match=complaint):
        open_trajectory(tmp_path / "f*")
