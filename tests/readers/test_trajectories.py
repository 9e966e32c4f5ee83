import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcflock
from hpcflock import InputError, open_trajectory, stats
from hpcflock.readers import trajectory
from hpcflock.readers.tables import lines
from tests.readers.flock import SIX, VICSEK, moved, rows, scattered, unit
from tests.support.commands import call

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = np.array([0, 0.1, 0.2, 0.5, 0.6])
POSITION = np.array([moved(SIX, time)[:, :2] for time in TIMES])
VELOCITY = np.broadcast_to(0.25 * unit(SIX[:, 2]), POSITION.shape)


@pytest.fixture
def fish():
    """Fish 9 is not seen in the third frame."""
    frame, particle = np.indices(POSITION.shape[:2]).reshape(2, -1)
    names = np.array([f"fish {number}" for number in (1, 2, 9, 10, 11, 100)])
    table = pd.DataFrame({"time": TIMES[frame], "name": names[particle]})
    table[["x", "y"]] = POSITION.reshape(-1, 2)
    return table.drop(14)


def assert_fish(tracks):
    expected = np.array([POSITION, VELOCITY])
    expected[:, 2, 2] = np.nan
    assert_allclose(tracks.position, expected[0])
    assert_allclose(tracks.velocity, expected[1])
    assert_allclose(tracks.heading, 4 * expected[1])
    assert_array_equal(tracks.frame, TIMES)
    assert tracks.particle.values.tolist()[2:4] == ["fish 9", "fish 10"]
    assert_allclose(tracks.polarization[2], np.linalg.norm(np.nanmean(4 * expected[1, 2], axis=0)))
    assert_allclose(tracks.mean_speed, 0.25)
    assert (tracks.attrs["boundary"], "box" in tracks.attrs) == ("open", False)


@pytest.mark.parametrize("order", ["time", "name", "x"])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_tracks_with_a_gap_in_any_order_of_rows(fish, tmp_path, monkeypatch, order, in_pieces):
    if in_pieces:
        monkeypatch.setattr(lines, "_CHARACTERS_PER_PIECE", 200)
        monkeypatch.setattr(trajectory, "_ROWS_PER_CHUNK", 6)
    fish.sort_values(order).to_csv(tmp_path / "fish.csv")
    assert_fish(pickle.loads(pickle.dumps(open_trajectory(tmp_path / "fish.csv"))))
    assert_fish(open_trajectory(fish.sort_values(order)))


@pytest.mark.parametrize("missing", ["", "NA", "NaN", "#N/A"])
def test_a_missing_value_is_a_gap(fish, tmp_path, missing):
    fish.loc[14] = [0.2, "fish 9", np.nan, np.nan]
    fish.sort_index().to_csv(tmp_path / "fish.csv", na_rep=missing, index=False)
    assert_fish(open_trajectory(tmp_path / "fish.csv"))


def test_whole_numbers_stay_exact(saved):
    big = 2**60
    text = "".join(f"{big + t},{big + i},{t},{i}\n" for t in range(3) for i in range(2))
    tracks = open_trajectory(saved(text), columns=["step", "id", "x", "y"])
    assert (tracks.frame.values - big).tolist() == [0, 1, 2]
    assert (tracks.particle.values - big).tolist() == [0, 1]
    assert_allclose(tracks.velocity, np.broadcast_to([1, 0], (3, 2, 2)))


def test_arrays_of_many_frames_or_of_one():
    tracks = open_trajectory({"position": POSITION, "velocity": VELOCITY}, box=48)
    assert (tracks.attrs["box"], tracks.attrs["boundary"]) == ([48, 48], "periodic")
    assert_array_equal(tracks.velocity, VELOCITY)
    assert_array_equal(tracks.frame, np.arange(5))
    one = open_trajectory(
        {"x": SIX[:, 0], "y": SIX[:, 1], "angle": np.degrees(SIX[:, 2])}, angle_unit="degrees"
    )
    assert_allclose(one.heading, [unit(SIX[:, 2])])
    timed = open_trajectory({"positions": POSITION.tolist(), "time": TIMES, "id": [5, 4, 3, 2, 1, 0]})
    assert_allclose(timed.velocity, VELOCITY[:, ::-1])


def test_positions_are_as_written_and_velocities_cross_the_sides():
    position = np.array([[[9.9, 25.0]], [[0.1, 25.0]], [[0.4, 25.0]]])
    tracks = open_trajectory({"position": position}, box=[10, 8])
    assert_array_equal(tracks.position, position)
    assert_allclose(tracks.velocity[:, 0, 0], [0.2, 0.2, 0.3])


@pytest.mark.parametrize(
    ("given", "options", "complaint"),
    [
        ("frame,id,x,y\n0,1,0,0\n0,1,1,1\n", {}, "line 3: the id is 1 again, as in line 2"),
        ("frame,x,y\n0,0,0\n0,1,1\n1,1,1\n", {}, "from 1 to 2 rows and no ids"),
        ("frame,id,x,y\n0,1,0,0\n,1,1,1\n1,1,1,1\n", {}, "line 3: the frame is missing"),
        ("frame,id,x,y\n0,1,0,0\n1,1,inf,1\n", {}, "line 3: position is infinite"),
        (rows("0 {i} {x} {y}") + rows("1 {i} {x} {y}"), {}, r'set columns = \["frame", "id", "x", "y"\]'),
        ("x,y,z\n0,0,0\n1,1,1\n", {"box": [5, 5]}, "line 2: this particle leaves the 2 dimensions"),
        ("x,y\n1,2\n", {"box": -1}, "box = -1"),
        ("x,y\n1,2\n", {"columns": 3}, "columns = 3"),
        ("x,y\n1,2\n", {"angle_unit": "grad"}, "angle_unit = 'grad'"),
        ({"position": POSITION.T}, {}, r"position has the shape \(2, 6, 5\)"),
        ({"position": POSITION, "velocity": VELOCITY[1:]}, {}, "5 × 6 rows and velocity has 4 × 6"),
        ({"position": POSITION}, {"columns": ["x"]}, "columns has no effect"),
        ({"velocity": VELOCITY}, {}, "needs the arrays position"),
        (POSITION, {}, "not a ndarray"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_tracks_is_refused(saved, given, options, complaint):
    with pytest.raises(InputError, match=complaint):
        open_trajectory(saved(given) if isinstance(given, str) else given, **options)


def test_a_long_file_is_read_only_where_it_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr(trajectory, "_ROWS_PER_CHUNK", 1000)
    monkeypatch.setattr(lines, "_CHARACTERS_PER_PIECE", 1 << 14)
    frame = rows("{t},{i},{x:.3f},{y:.3f}", scattered(500), t="T")
    text = "frame,id,x,y\n" + "".join(frame.replace("T", str(t)) for t in range(300))
    (tmp_path / "long.csv").write_text(text.replace("\n100,7,", "\n100,7,oops"))
    open_trajectory({"position": POSITION}).compute()
    tracemalloc.start()
    tracks = open_trajectory(tmp_path / "long.csv")
    last = tracks.position[-1].values
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < tracks.nbytes / 2
    assert_allclose(last, scattered(500)[:, :2], atol=1e-3)
    with pytest.raises(InputError, match=r"long\.csv: line 50009: 'oops"):
        tracks.position[100].compute()


@pytest.mark.parametrize(
    "system",
    [{"box": [7.3, 5]}, {"box": 4, "dimensions": 3}, {"boundary": "open"}, {"box": 9, "dimensions": 1}],
)
@pytest.mark.parametrize("suffix", [".gsd", ".h5md"])
def test_the_exports_come_back_as_they_were(tmp_path, system, suffix):
    model = {"name": "czirok_1d", "eta": 1} if system.get("dimensions") == 1 else VICSEK
    job = {
        "steps": 20,
        "model": model,
        "system": system | {"particles": 30},
        "record": {"snapshots_every": 5},
    }
    run = hpcflock.run(job, tmp_path / "run")
    hpcflock.exports.export(tmp_path / "run", tmp_path / f"run{suffix}")
    tracks = open_trajectory(tmp_path / f"run{suffix}")
    for name in {"position", "heading", "velocity", "image", "frame"} & set(run.variables):
        assert_allclose(tracks[name], run[name], atol=2e-6)
    assert tracks.attrs.get("box") == run.attrs.get("box")
    assert_allclose(
        stats.particle_displacement(tracks).to_array(),
        stats.particle_displacement(run).to_array(),
        rtol=1e-3,
        atol=1e-5,
    )

    again = job | {"system": system, "initial": {"path": tmp_path / f"run{suffix}"}}
    state = hpcflock.Simulation(again).state()
    assert_allclose(state.position, run.position[-1], atol=2e-6)
    assert_allclose(state.velocity, run.velocity[-1], atol=2e-6)


def test_the_command_draws_a_file(fish, tmp_path):
    fish.to_csv(tmp_path / "fish.csv", header=False, index=False)
    drawn = call(
        "plot", tmp_path / "fish.csv", "-o", tmp_path / "fish.png", "--columns", "t,id,x,y", "--box", "20,30"
    )
    assert drawn.returncode == 0, drawn.stderr
    assert (tmp_path / "fish.png").stat().st_size > 10_000
