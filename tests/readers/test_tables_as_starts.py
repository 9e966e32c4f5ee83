import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcflock import InputError
from hpcflock.readers.tables import lines
from tests.readers.flock import SIX, assert_particles, job_from, moved, rows, scattered, start_from, unit

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).with_name("six")
BEFORE = moved(SIX, -1)
INFERRED = ("unwrapped_angles.txt", "x_y_angle.txt", "count_title_index.txt")
PLAIN = "{x} {y} {u} {v}"


@pytest.mark.parametrize("name", sorted({path.name for path in FILES.iterdir()} - {"total_row.csv"}))
def test_every_file_holds_the_same_six(name):
    with warnings.catch_warnings(action="ignore" if name in INFERRED else "error"):
        assert_particles(start_from(FILES / name))


def test_guesses_are_told(saved):
    with pytest.warns(UserWarning, match=r"read as x, y, heading_x, heading_y.*initial\.columns = \["):
        job_from(saved(rows("{x} {y} 0.{i}5 {u}")))
    assert "the last frame of 2" in job_from(FILES / "two_frames.csv").notes[0]
    assert "read as x, y, heading_x, heading_y" in job_from(FILES / "count_and_box_first.txt").notes[0]
    with pytest.warns(UserWarning, match="read as id, x, y, angle"):
        job_from(FILES / "count_title_index.txt")
    with pytest.warns(UserWarning, match="line 7: the angle 19.0996 .* is read as radians"):
        job_from(FILES / "unwrapped_angles.txt")
    job_from(FILES / "unwrapped_angles.txt", angle_unit="radians")


SPELLINGS = {
    "a line break in a cell": "note,x,y,angle\n" + rows('"one\n\n1,2,3,4",{x},{y},{a}'),
    "a line break in a name": '"a\nnote",x,y,angle\n' + rows("ok,{x},{y},{a}"),
    "an inch": "note,x,y,angle\n" + rows('5" fish,{x},{y},{a}'),
    "degrees in the name": "x,y,angle (deg)\n" + rows("{x},{y},{deg}"),
    "degrees after the name": "x_mm,y_mm,heading_deg\n" + rows("{x},{y},{deg}"),
    "degrees below the name": "x;y;theta\nmm;mm;°\n" + rows("{x};{y};{deg}"),
    "a rule below the names": "x y angle\n--- --- ---\n" + rows("{x} {y} {a}"),
    "a heading that is an angle": "x,y,heading\n" + rows("{x},{y},{a}"),
    "u and v": "// x y u v\n" + rows(PLAIN),
    "a word before the names": "# columns: x y vx vy\n" + rows(PLAIN),
    "numbered from 1": "position_1,position_2,velocity_1,velocity_2\n" + rows("{x},{y},{u},{v}"),
    "row names": '"x" "y" "angle"\n' + rows('"p{i}" {x} {y} {a}'),
    "a count and sides": "6 20.0 20.0\n" + rows(PLAIN),
    "a count, then the box": "6\n20.0 20.0\n" + rows(PLAIN),
    "parameters in the title": "N = 6 L = 20.0 eta = 0.3\n" + rows(PLAIN),
    "an index without names": rows("{i} " + PLAIN),
    "a gap in the middle": rows(PLAIN, SIX[:3])
    + "\n"
    + rows(PLAIN, SIX[3:5])
    + "# end\n"
    + rows(PLAIN, SIX[5:]),
    "names of kinds": "name,x,y,angle\n" + rows("minnow,{x},{y},{a}"),
    "frames by a comment": "# t = 0\n" + rows(PLAIN, scattered(6)) + "# t = 0.5\n" + rows(PLAIN),
    "frames by a count": "6\nstep 1\n" + rows(PLAIN, scattered(6)) + "6\nstep 20\n" + rows(PLAIN),
    "frames by a header": "x y vx vy\n" + rows(PLAIN, scattered(6)) + "x y vx vy\n" + rows(PLAIN),
    "frames by one count": "6\n" + rows(PLAIN, BEFORE) + rows(PLAIN),
    "frames by ids": "id x y vx vy\n" + rows("{i} " + PLAIN, scattered(6)) + rows("{i} " + PLAIN),
    "frames by date": "time,id,x,y,angle\n"
    + rows("2024-01-09 10:00:00,{i},{x},{y},{a}", BEFORE)
    + rows("2024-01-09 10:00:01,{i},{x},{y},{a}"),
    "frames in another order": "step,x,y,angle\n" + rows("10,{x},{y},{a}") + rows("9,{x},{y},{a}", BEFORE),
    "frames without directions": "t,id,x,y\n" + rows("0,{i},{x},{y}", BEFORE) + rows("1,{i},{x},{y}"),
}


@pytest.mark.parametrize("form", SPELLINGS)
@pytest.mark.parametrize("piece", [1 << 20, 300])
def test_other_spellings(saved, monkeypatch, form, piece):
    if form != "frames by one count":
        monkeypatch.setattr(lines, "_CHARACTERS_PER_PIECE", piece)
    assert_particles(start_from(saved(SPELLINGS[form])))


def test_fortran_drops_the_letter_of_a_long_exponent(saved):
    start = start_from(saved("x y vx vy\n0.25-120 0.1500D+01 0.1+101 0.0\n2.0 1.0 -0.5-300 0.0\n"))
    assert start["position"].tolist() == [[0.25e-120, 1.5], [2, 1]]
    assert start["heading"].tolist() == [[1, 0], [-1, 0]]


def test_a_packed_file_is_unpacked(tmp_path):
    (tmp_path / "start.gz").write_bytes(gzip.compress((FILES / "two_frames.csv").read_bytes()))
    assert_particles(start_from(tmp_path / "start.gz"))


@pytest.mark.parametrize(
    ("form", "columns"),
    [
        ("{x} {y} {a} {i}", "x,y,angle,id"),
        ("{x} {y} {a} 0.5", "x,y,angle,speed"),
        ("{x} {y} 0.5 {a}", "x,y,speed,angle"),
        ("{x} {y} {a} 1000", "x,y,angle,step"),
        ("{x} {y} {a} 1000{i}", "x,y,angle,id"),
        ("{x} {y} 0 {a}", "x,y,z,angle"),
        ("{x} {y} {a} 0", "x,y,angle,step"),
        ("100 {x} {y} {a}", "step,x,y,angle"),
        ("{u} {v} {x} {y}", "hx,hy,x,y"),
        ("{x} {u} {y} {v}", "x,vx,y,vy"),
        ("{a} {x} {y}", "angle,x,y"),
        ("{x} {y} {u} {v} 1", "x,y,vx,vy,kind"),
        ("7 {i} {x} {y} {a}", "frame,id,x,y,angle"),
        ("fish {x} {y} {a}", "kind,x,y,angle"),
    ],
)
@pytest.mark.parametrize("particles", [SIX, scattered(200, 7)], ids=["six", "many"])
def test_columns_in_another_order_never_pass_in_silence(saved, form, columns, particles):
    path = saved(rows(form, particles))
    with pytest.raises((InputError, UserWarning), match=r"initial\.columns = \["):
        job_from(path)
    side = {"box": np.ceil(particles.max())}
    assert_particles(start_from(path, side, columns=columns.split(",")), particles)


@pytest.mark.parametrize("count", [8, 30, 400])
@pytest.mark.parametrize("seed", range(5))
def test_velocities_of_any_length_are_no_contradiction(tmp_path, count, seed):
    random = np.random.default_rng(seed)
    position = random.uniform(0, 20, (count, 2))
    lattice = np.column_stack(np.divmod(np.arange(count), 5)) * 1.0
    line = np.column_stack([np.arange(count), np.full(count, 3)])
    for where in (position, lattice, line):
        for velocity in (random.normal(size=(count, 2)), random.normal([1, 0], 0.1, (count, 2))):
            np.savetxt(tmp_path / "start.txt", np.hstack([where, velocity]))
            with warnings.catch_warnings(action="ignore"):
                assert_allclose(start_from(tmp_path / "start.txt")["position"], where)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ((FILES / "total_row.csv").read_text(), 'line 8: "Total" looks like a summary'),
        ("name,x,y,angle\nMean,9,10,0\n" + rows("p{i},{x},{y},{a}"), 'line 2: "Mean"'),
        ("id x y angle\n" + rows("{i} {x} {y} {a}") + "2 1 1 0\n", "line 8: the id is 2 again, as in line 4"),
        (rows("{x} {y} {a} {i}"), "column 4 counts the rows"),
        (rows("{u} {v} {x} {y}"), "columns 1 and 2 look like the heading"),
        ("7 20.0\n" + rows(PLAIN), "line 1: is neither a row of 4 values nor the number of rows, 6"),
        ("6\n" + rows(PLAIN) + "6\n", "line 8: no row follows"),
        ("x,y,angle\n" + rows("{x},{y},{deg}"), r'line 2: .* initial\.angle_unit = "degrees"'),
        ("x,y,z,vx,vy\n" + rows("{x},{y},{i},{u},{v}"), "line 3: .* does not fit system.dimensions = 2"),
        (rows("{x} {y} {y}"), r"beyond a full turn .* initial\.columns"),
        ("V1,V2,V3\n" + rows("{x},{y},{a}"), r'x = 4.25, y = 19.0, angle = 2.5\. .* = \["x", "y", "angle"\]'),
        ("id x y vx vy\n" + rows("{i} {x} {y} {u} {v} 7"), "line 2: has 6 values where 5"),
        ("".join(f"{i // 4} {i % 4} {x} {y}\n" for i, (x, y, _) in enumerate(scattered(40))), "counts"),
        (rows("{x} {y} {a} 0.5"), "column 4 is the same in all rows"),
        ("x,y\n" + rows("{x},{y}"), "do not give a position and a heading"),
    ],
    ids=lambda text: text[:25],
)
def test_what_is_doubtful_is_refused(saved, text, complaint):
    with pytest.raises(InputError, match=complaint):
        job_from(saved(text))


@pytest.mark.parametrize(
    ("text", "warning", "particles"),
    [
        (rows(PLAIN, BEFORE) + rows(PLAIN), r"12 particles, but could be 2 frames of 6 .*frame = 1", 12),
        ("t,x,y,angle\n" + rows("{i},{x},{y},{a}"), r'its time makes no frames .*\["skip", "x"', 6),
        ("id,t,x,y,angle\n" + rows("{i},{i}.5,{x},{y},{a}"), "its time makes no frames", 6),
        ("particle,x,y,angle\n" + rows("bird,{x},{y},{a}"), "its particle is the same in all rows", 6),
        ("x y vx vy\n" + rows(PLAIN) + "54.25 64.0 0.881821 -0.768859\n", "is the sum of the others", 7),
        (rows("{i} {y} {a} -0.5"), "have no names", 6),
    ],
    ids=range(6),
)
def test_what_could_be_meant_otherwise_is_read_with_a_warning(saved, text, warning, particles):
    with pytest.warns(UserWarning, match=warning):
        assert job_from(saved(text)).system.particles == particles


def test_frames_that_are_not_marked_are_settled_by_a_key(saved):
    path = saved(rows(PLAIN, BEFORE) + rows(PLAIN))
    assert_particles(start_from(path, frame=1))
    assert_particles(start_from(path, frame=-2), BEFORE)
    assert job_from(path, columns=["x", "y", "hx", "hy"]).system.particles == 12
    with pytest.warns(UserWarning, match="read as 12 particles, but could be 2 frames of 6"):
        job_from(saved(rows(PLAIN, scattered(6)) + "\n" + rows(PLAIN)))


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"frame": 2}, "has 2 frames, so initial.frame = 2 must be from -2 to 1"),
        ({"columns": ["x", "y", "angle"]}, "has 3 names, but line 2 has 6 values"),
        ({"columns": ["frame", "id", "x", "y", "vx", "vyy"]}, "vx, which alone is no direction"),
        ({"angle_unit": "degrees"}, "angle_unit has no effect"),
        ({"angle_unit": "turns"}, "initial.angle_unit"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        job_from(FILES / "two_frames.csv", **keys)


def test_the_keys_of_reading_are_no_part_of_the_identity(saved):
    plain = job_from(saved("x y angle\n" + rows("{x} {y} {a}")))
    named = job_from(saved(rows("{a} {y} {x}")), columns=["angle", "y", "x"], frame=-1, angle_unit="Radians")
    assert named.identity() == plain.identity()


def test_ids_are_exact_and_sorted_as_numbers(saved):
    for ids in ([2**60 + i for i in range(6)], [f"fish {i}" for i in (1, 2, 9, 10, 11, 100)]):
        text = "".join(f"{ids[i]},{x},{y},{a}\n" for i, (x, y, a) in reversed(list(enumerate(SIX))))
        assert_particles(start_from(saved(text), columns=["id", "x", "y", "angle"]))


def test_one_frame_keeps_the_order_of_its_rows(saved):
    assert_particles(start_from(saved("id,x,y,angle\n" + rows("-{i},{x},{y},{a}"))))


def test_columns_named_like_the_models_state_are_read(saved):
    path = saved("x,y,angle,speed\n" + rows("{x},{y},{a},0.{i}"))
    start = start_from(path, model={"name": "variable_speed", "eta": 0.5, "gamma": 1})
    assert_allclose(start["speed"], np.arange(6) / 10)
    assert "speed" not in start_from(path)


def test_headings_from_moves_cross_the_sides_of_the_box(saved):
    path = saved("frame,x,y\n0,19.9,1\n0,5,0.1\n1,0.1,1\n1,5,19.9\n")
    assert_allclose(start_from(path)["heading"], unit(np.array([0, -np.pi / 2])), atol=1e-12)
    assert_allclose(start_from(path, frame=0)["speed"], 0.2)
