import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock import InputError, open_trajectory
from tests.readers.flock import SIX, assert_particles, job_from, moved, rows, start_from, unit
from tests.readers.flock import dump_frame as frame

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "text",
    [
        frame(names="id x y vx vy mux muy", form="{i} {x} {y} 0 1 {u} {v}"),
        frame(names="id x y vx vy mux muy", form="{i} {x} {y} {u} {v} 0 0"),
        frame(0, moved(SIX, -1), form="{i} {x} {y} 0 0") + frame(1, form="{i} {x} {y} 0 0"),
        frame(particles=SIX + np.array([5, 0, 0]), side="5 25"),
        frame(particles=SIX[:0]) + frame(5),
        "6\nProperties=species:S:1:pos:R:2:Z:I:1:theta:R:1\n" + rows("H {x} {y} 1 {a}"),
        '6\nLattice="20 0 0 0 20 0 0 0 0" Origin="-10 -10 0" Properties=id:I:1:pos:R:3:dipole:R:3\n'
        + rows("-{i} {x} {y} 0 {u} {v} 0", SIX[::-1] - [10, 10, 0]),
    ],
    ids=range(7),
)
def test_the_same_six(saved, text):
    assert_particles(start_from(saved(text)))


def test_what_a_file_leaves_open_is_warned_of(saved):
    with pytest.warns(UserWarning, match=r"last three columns are read as the velocity.*columns = \["):
        assert_particles(start_from(saved("6\n\n" + rows("fish {x} {y} 0 {u} {v} 0"))))
    with pytest.warns(UserWarning, match="has no id column"):
        assert_particles(
            start_from(saved("".join(frame(t, moved(SIX, t - 1), "x y", "{x} {y}") for t in (0, 1))))
        )


def test_columns_give_computed_values_a_meaning(saved):
    path = saved(frame(names="id x y c_angle[1]", form="{i} {x} {y} {deg}"))
    with pytest.raises(InputError, match=r"gives no direction .* initial\.columns"):
        job_from(path)
    assert_particles(start_from(path, columns=["id", "x", "y", "angle"], angle_unit="degrees"))


def test_quaternions_turn_the_x_axis(saved):
    half = SIX / [1, 1, 2]
    assert_particles(start_from(saved(frame(0, half, "x y quatw quati quatj quatk", "{x} {y} {u} 0 0 {v}"))))


@pytest.mark.parametrize("cut", [20, 40, 290, 330])
def test_a_frame_that_a_kill_has_cut_short_is_left_out(saved, cut):
    path = saved(frame() + frame(1, moved(SIX, 1), form="{i} {x:.3f} {y:.3f} {u:.9f} {v:.9f}")[:-cut])
    with pytest.warns(UserWarning, match="line 16: the file ends within the frame that begins here"):
        assert_particles(start_from(path))


def test_a_last_line_without_an_end_is_read(saved):
    with pytest.warns(UserWarning, match="its last line has no end"):
        assert_particles(start_from(saved(frame(0, moved(SIX, -1)) + frame(1).rstrip())))


def test_particles_that_leave_are_gaps(saved):
    tracks = open_trajectory(saved(frame(0) + frame(10, SIX[:4])))
    assert_array_equal(np.isnan(tracks.position[1, :, 0]), np.arange(6) >= 4)
    assert_allclose(tracks.polarization[1], np.linalg.norm(unit(SIX[:4, 2]).mean(axis=0)))
    with pytest.warns(UserWarning, match="this frame has 4 particles, and the one before 6"):
        job_from(saved(frame(0) + frame(10, SIX[:4])))


def test_steps_that_repeat_or_fall(saved):
    assert open_trajectory(saved("".join(map(frame, [0, 5, 5, 10])))).frame.values.tolist() == [0, 5, 10]
    with pytest.warns(UserWarning, match="frames are numbered instead"):
        assert open_trajectory(saved("".join(map(frame, [7, 9, 0])))).frame.values.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("walls", "boundary"), [("pp ff pp", ["periodic", "reflecting"]), ("ss ss pp", "open"), ("", "periodic")]
)
def test_boundaries(saved, walls, boundary):
    assert open_trajectory(saved(frame(walls=walls))).attrs["boundary"] == boundary


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (frame(walls="xy xz yz pp pp pp", side="0 20 0.5"), "line 6: the box is skewed"),
        ('1\nLattice="9 0 0 1 9 0 0 0 9"\nA 1 2 3\n', "line 2: the box is skewed"),
        (frame() + frame(1, side="0 21"), "its box changes from frame to frame"),
        (frame() + "9 1 1 1 0\n" + frame(1), "line 16: '9 1 1 1 0' is no item"),
        (frame() + frame(1, names="id x y mux muy"), "line 24: the columns are not those of the first frame"),
        (frame(form="7 {x} {y} {u} {v}"), "line 11: the id is 7 again, as in line 10"),
        (frame(names="id type q vx vy"), "do not give a position"),
        (frame()[:-60], "the file ends within the frame"),
        (
            "6\n\n" + rows("A {x} {y} 0 {a}"),
            r"does not say what follows the position in A 4.25 .*columns = \[",
        ),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused(saved, text, complaint):
    for read in (open_trajectory, job_from)[: 1 if "changes" in complaint else 2]:
        with pytest.raises(InputError, match=complaint):
            read(saved(text))
