"""Names decide, what the user states beats them, and no id or time is dropped without a word."""

import json
import logging
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock import InputError, open_trajectory
from tests.readers.flock import SIX, assert_particles, job_from, rows, scattered, start_from

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PEOPLE = "".join(f"{i}\t{t}\t{i + t / 20}\t{2 * i + t / 50}\t1.68\n" for i in (1, 2) for t in range(3))


def advised(warning):
    return json.loads(re.search(r"columns = (\[.*?\]);", str(warning.message))[1])


def walkers(name="pedID", ids=(1, 2, 3)):
    """The first leaves as the third comes, so linking by order would give a speed of 10."""
    seen = [(t, i) for t in range(4) for i in ((0, 1) if t < 2 else (1, 2))]
    return f"time,{name},posX,posY\n" + "".join(f"{t}.0,{ids[i]},{t / 2},{10 * i}\n" for t, i in seen)


@pytest.mark.parametrize(
    "comment", ["# z: this is a position of the head", "# x and y in metres", "# x, y: position; z: height"]
)
@pytest.mark.parametrize("columns", [None, ["id", "frame", "x", "y", "z"]])
@pytest.mark.parametrize("below", [False, True])
def test_prose_is_no_header(saved, comment, columns, below):
    top = [comment, "# id frame x/m y/m z/m"][:: -1 if below else 1]
    tracks = open_trajectory(saved("\n".join([*top, PEOPLE])), columns=columns)
    assert tracks.position.shape == (3, 2, 2)
    assert_allclose(tracks.position[2], [[1.1, 2.04], [2.1, 4.04]])


@pytest.mark.parametrize("top", ["# my first test run", "# x and y positions", "% a b c d"])
def test_a_comment_that_could_be_names_leaves_a_warning(saved, top):
    path = saved(f"{top}\n" + rows("{x} {y} {u} {v}"))
    with pytest.warns(UserWarning, match="have no names") as told:
        assert_particles(start_from(path))
    assert_particles(start_from(path, columns=advised(told[0])))


@pytest.mark.parametrize("top", ["x y", "# y x vy vx in mm", "a b c d e f", "position velocity"])
def test_columns_beat_any_header(saved, top):
    assert_particles(start_from(saved(f"{top}\n" + rows("{a} {y} {x}")), columns=["angle", "y", "x"]))


def test_the_stated_unit_beats_the_header(saved):
    with pytest.warns(UserWarning, match='angle_unit = "radians" is used'):
        assert_particles(start_from(saved("x,y,angle_deg\n" + rows("{x},{y},{a}")), angle_unit="radians"))


@pytest.mark.parametrize(
    "times",
    [
        ["09:30:00", "09:30:10", "09:30:20", "09:30:30"],
        ["9:59:45.5", "9:59:55.5", "10:00:05.5", "10:00:15.5"],
        ["11:59:40 AM", "11:59:50 AM", "12:00:00 PM", "12:00:10 PM"],
        ["00:40.0", "00:50.0", "01:00.0", "01:10.0"],
        ["0 days 23:59:40", "0 days 23:59:50", "1 days 00:00:00", "1 days 00:00:10"],
        ["28.02.2021 23:59:40", "28.02.2021 23:59:50", "01.03.2021 00:00:00", "01.03.2021 00:00:10"],
        [f"04/03/2021 09:30:{10 * t:02}" for t in range(4)],
    ],
    ids=lambda times: times[0],
)
def test_clock_times_are_seconds(saved, times):
    path = saved(
        "id,time,x,y\n" + "".join(f"{i},{t},{i + 5 * n},2\n" for n, t in enumerate(times) for i in (1, 2))
    )
    for given in (path, pd.read_csv(path)):
        tracks = open_trajectory(given)
        assert_allclose(tracks.frame, [0, 10, 20, 30])
        assert_allclose(tracks.mean_speed, 0.5)


def test_a_date_completes_the_time_of_one_animal(saved):
    times = ["2021-03-04,23:59:40", "2021-03-04,23:59:50", "2021-03-05,00:00:00", "2021-03-05,00:00:10"]
    text = "date,time,x,y\n" + "".join(f"{t},{5 * n},2\n" for n, t in enumerate(times))
    for given in (saved(text), pd.read_csv(saved(text))):
        tracks = open_trajectory(given)
        assert_allclose(tracks.position, [[[5 * n, 2]] for n in range(4)])
        assert_allclose(tracks.mean_speed, 0.5)
    with pytest.warns(UserWarning, match="if they pass midnight, add a date"):
        open_trajectory(saved(text), columns=["skip", "time", "x", "y"])
    with pytest.raises(InputError, match="line 4: the date 05/03/2021 is ambiguous"):
        open_trajectory(saved(re.sub(r"2021-03-(\d\d)", r"\1/03/2021", text)))


def test_more_text_than_numbers(saved):
    tracks = open_trajectory(
        saved("site,kind,date,time,x,y\n" + rows("pond,carp,2021-03-04,09:30:0{i},{x},{y}"))
    )
    assert_array_equal(tracks.position[:, 0], SIX[:, :2])


def test_a_time_that_cannot_be_read_is_reported(saved):
    with pytest.raises(InputError, match=r"its time 'day 0' is not like .* columns"):
        open_trajectory(saved("time,x,y\n" + rows("day {i},{x},{y}")))
    with pytest.warns(UserWarning, match='"time" is not read'):
        open_trajectory(saved("frame,time,x,y\n" + rows("{i},day {i},{x},{y}")))
    with pytest.warns(UserWarning, match="its time does not rise with its frame"):
        open_trajectory(saved("frame,time,x,y\n" + rows("{i},{u},{x},{y}")))


@pytest.mark.parametrize("name", ["pedID", "PEDID", "ped_id", "Walker No", "ID_walker"])
@pytest.mark.parametrize("ids", [(1, 2, 3), "abc"])
def test_a_name_like_an_id_links_the_rows(saved, name, ids):
    path = saved(walkers(name, ids))
    for given in (path, pd.read_csv(path)):
        tracks = open_trajectory(given)
        assert tracks.particle.values.tolist() == list(ids)
        assert_allclose(tracks.mean_speed, 0.5)


def test_such_an_id_leaves_a_start_in_the_order_of_its_rows(saved):
    text = "frame,pedID,x,y\n0,7,1,1\n0,3,5,5\n1,7,2,1\n1,3,5,6\n"
    start = start_from(saved(text))
    assert (start["position"].tolist(), start["heading"].tolist()) == ([[2, 1], [5, 6]], [[1, 0], [0, 1]])


@pytest.mark.parametrize(
    ("text", "role"),
    [
        (walkers("who"), "id"),
        (walkers("who", "abc"), "id"),
        ("elapsed,x,y\n0,0,0\n2,1,0\n4,2,0\n6,3,0\n", "time"),
        ("clock,x,y\n09:30:00,0,0\n09:30:02,1,0\n", "time"),
        ("frame,sim_time,x,y\n0,0,0,0\n1,2,1,0\n", "time"),
        (
            "date,id,x,y\n2021-03-04,1,0,0\n2021-03-04,2,0,0\n2021-03-05,1,43200,0\n2021-03-05,2,43200,0\n",
            "time",
        ),
    ],
    ids=range(6),
)
def test_a_column_that_looks_like_an_id_or_time_is_reported(saved, text, role):
    with pytest.warns(UserWarning, match=f"is not read, but could be the {role}") as told:
        open_trajectory(saved(text))
    assert_allclose(open_trajectory(saved(text), columns=advised(told[0])).mean_speed, 0.5)


def test_ids_that_never_come_again_are_reported(saved):
    text = "frame,{},x,y\n0,1,0,0\n0,2,5,5\n1,3,1,0\n1,4,6,5\n"
    with pytest.warns(UserWarning, match="no id is in two frames"):
        open_trajectory(saved(text.format("id")))
    with pytest.warns(UserWarning, match='"spot_id" is not read'):
        assert_allclose(open_trajectory(saved(text.format("spot_id"))).mean_speed, 1)


def test_other_columns_are_listed_and_never_replace_ours(saved, caplog):
    ours = "polarization,mean_speed,mean_velocity,axis,row,boundary,box,model"
    path = saved(f"x,y,angle,{ours}\n" + rows("{x},{y},{a}" + ",7" * 8))
    for given in (path, pd.read_csv(path), dict(pd.read_csv(path))):
        with caplog.at_level(logging.INFO, "hpcflock"):
            tracks = open_trajectory(given)
        assert tracks.assign_attrs(model="").identical(
            open_trajectory(pd.DataFrame(SIX, columns=["x", "y", "angle"])).assign_attrs(model="")
        )
    assert f"not read: {ours.replace(',', ', ')}" in caplog.text


@pytest.mark.parametrize("read", [open_trajectory, job_from])
def test_a_third_column_without_a_name_is_never_silently_an_angle(tmp_path, read):
    slab = np.random.default_rng(0).uniform(0, [50, 50, 5], (200, 3))
    np.savetxt(tmp_path / "slab.txt", slab)
    with pytest.warns(UserWarning, match=r'columns = \["x", "y", "angle"\]'):
        read(tmp_path / "slab.txt")
    assert_array_equal(open_trajectory(tmp_path / "slab.txt", columns=["x", "y", "z"]).position[0], slab)


def test_a_small_angle_beside_a_speed_of_one_proves_no_heading(saved):
    with pytest.raises((InputError, UserWarning), match="columns"):
        job_from(saved(rows("{x} {y} {a} 1", SIX * [1, 1, 0.01])))


def test_a_particle_in_the_middle_of_the_others_is_read(saved):
    particles = np.vstack([SIX, [*SIX[:, :2].mean(axis=0), 1]])
    assert_particles(start_from(saved("x,y,angle\n" + rows("{x},{y},{a}", particles))), particles)
    particles[-1, 2] = SIX[:, 2].mean()
    path = saved("x,y,angle\n" + rows("{x},{y},{a}", particles))
    assert_particles(start_from(path, columns=["x", "y", "angle"]), particles)
    with pytest.warns(UserWarning, match="its last row is the mean of the others"):
        assert_particles(start_from(path), particles)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1," * 10_001 + "\n", "the most are 10,000"),
        ("title\n" * 200 + rows("{x} {y} {a}", scattered(3)), "its first 200 lines"),
        ("1\nProperties=" + ":".join(["a:R:99"] * 200) + "\nA 1 2 3\n", "the most are 10,000"),
    ],
    ids=range(3),
)
def test_limits(saved, text, complaint):
    with pytest.raises(InputError, match=complaint):
        open_trajectory(saved(text))
