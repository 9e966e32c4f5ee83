"""A row for each frame, as idtracker.ai and DeepLabCut write."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock import InputError, open_trajectory
from hpcflock.readers.tables import lines
from tests.readers.flock import SIX, assert_particles, moved, start_from, unit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POSITION = np.array([moved(SIX, time)[:, :2] for time in range(-3, 1)])


def wide(form):
    names = [form.format(axis=axis, n=n) for n in range(1, 7) for axis in "xy"]
    return pd.DataFrame(POSITION.reshape(4, 12).copy(), columns=names)


def pose(parts, individuals="aehxvn"):
    """Each body part is one further along both axes."""
    levels = {"scorer": ["net"], "individuals": list(individuals), "bodyparts": parts}
    levels["coords"] = ["x", "y", "likelihood"]
    values = np.full((4, len(individuals), len(parts), 3), 0.9)
    values[..., :2] = POSITION[:, : len(individuals), None] + np.arange(len(parts))[:, None]
    columns = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame(values.reshape(4, -1), columns=columns)


@pytest.mark.parametrize("form", ["{axis}{n}", "{axis}_{n} (cm)", "fish{n}_{axis}", "pos_{axis}_{n}"])
@pytest.mark.parametrize("piece", [1 << 20, 250])
def test_columns_for_each_animal(tmp_path, monkeypatch, form, piece):
    monkeypatch.setattr(lines, "_CHARACTERS_PER_PIECE", piece)
    table = wide(form)
    table.insert(0, "seconds", [0, 0.04, 0.08, 0.12])
    table.to_csv(tmp_path / "wide.csv", index=False)
    for given in (tmp_path / "wide.csv", table):
        tracks = open_trajectory(given)
        assert_allclose(tracks.position, POSITION)
        assert_allclose(tracks.mean_speed, 0.25 / 0.04)
    assert_particles(start_from(tmp_path / "wide.csv"))


@pytest.mark.parametrize("missing", ["", "nan"])
def test_without_a_clock_rows_are_frames_and_missing_values_are_gaps(tmp_path, missing):
    table, expected = wide("{axis}{n}"), POSITION.copy()
    table.loc[1, ["x6", "y6"]] = expected[1, 5] = np.nan
    table.assign(**{f"angle{n + 1}": SIX[n, 2] for n in range(6)}).to_csv(tmp_path / "a.csv", na_rep=missing)
    tracks = open_trajectory(tmp_path / "a.csv")
    assert_allclose(tracks.position, expected)
    assert_allclose(tracks.heading[0], unit(SIX[:, 2]))
    assert_array_equal(tracks.frame, np.arange(4))
    assert_array_equal(tracks.particle, np.arange(1, 7))


def test_an_animal_with_half_a_position_is_refused(saved):
    with pytest.raises(InputError, match="individual 2 lacks a coordinate"):
        open_trajectory(saved("t,x1,y1,x2\n0,1,2,3\n"))


def test_words_could_be_parts_of_one_animal(saved):
    with pytest.warns(UserWarning, match="head, tail are read as individuals"):
        open_trajectory(saved("t,head_x,head_y,tail_x,tail_y\n0,1,2,3,4\n1,2,2,4,4\n"))


def test_deeplabcut_with_one_body_part(tmp_path):
    pose(["head"], "ab").to_csv(tmp_path / "pose.csv")
    tracks = open_trajectory(tmp_path / "pose.csv")
    assert_allclose(tracks.position, POSITION[:, :2])
    assert tracks.particle.values.tolist() == ["a", "b"]
    assert_particles(start_from(tmp_path / "pose.csv"), SIX[:2])


@pytest.mark.parametrize("animals", [1, 6])
def test_deeplabcut_with_several_body_parts(tmp_path, animals):
    table = pose(["tail base", "tail", "Nose"], "aehnvx"[:animals])
    table = table.droplevel("individuals", axis=1) if animals == 1 else table
    table.to_csv(tmp_path / "pose.csv")
    for given in (tmp_path / "pose.csv", table):
        for wrong in (None, "paw"):
            with pytest.raises(
                InputError, match='tail base, tail, Nose; choose one, as in body_part = "tail base"'
            ):
                open_trajectory(given, body_part=wrong)
        assert_allclose(open_trajectory(given, body_part="tail").position, POSITION[:, :animals] + 1)
    assert_particles(start_from(tmp_path / "pose.csv", body_part="Nose"), SIX[:animals] + np.array([2, 2, 0]))


def test_a_body_part_is_refused_where_there_are_none(saved):
    for given in (saved("x,y\n1,2\n"), saved("1\n\nA 1 2 3\n", "a.xyz"), {"position": POSITION}):
        with pytest.raises(InputError, match="body_part has no effect"):
            open_trajectory(given, body_part="head")
