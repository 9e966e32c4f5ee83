import pickle
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock.errors import InputError
from hpcflock.job import read_start
from hpcflock.readers.source import ROWS_PER_BLOCK

ONES = np.ones((5, 2))


def with_row(row, values):
    array = np.ones((ROWS_PER_BLOCK + 9, 2))
    array[row] = values
    return array


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(("order", "dtype"), [("C", "<f8"), ("F", "<f4"), ("F", ">i4")])
def test_any_range_of_rows_is_read_from_any_layout(job_from, tmp_path, save, order, dtype):
    total = 2 * ROWS_PER_BLOCK + 7
    position = np.arange(2 * total).reshape(total, 2).astype(dtype, order=order)
    velocity = position + 1
    save(tmp_path / "start.npz", positions=position, velocity=velocity)
    job = job_from(tmp_path / "start.npz")
    for first, last in pairwise([0, 0, 5, ROWS_PER_BLOCK, ROWS_PER_BLOCK, total - 3, total, total]):
        start = read_start(job, slice(first, last))
        assert_array_equal(start["position"], position[first:last])
        assert_allclose(start["heading"] * start["speed"][:, None], velocity[first:last])
        assert_allclose(np.linalg.norm(start["heading"], axis=1), 1)


def test_a_line_needs_no_second_axis(job_from, tmp_path):
    np.savez(tmp_path / "start.npz", position=[1.0, 2.0], velocity=[0.25, -0.5])
    start = read_start(job_from(tmp_path / "start.npz", "model.name=czirok_1d"), slice(None))
    assert (start["heading"].tolist(), start["speed"].tolist()) == ([[1], [-1]], [0.25, 0.5])


@pytest.mark.parametrize(
    "arrays",
    [
        {"position": [[1, 2]], "theta": [np.pi / 2], "eta": 0.3, "x": np.arange(9)},
        {"x": [1], "y": [2], "phi": [[np.pi / 2]]},
        {"pos": [[1, 2, 0]], "vel": [[0, 3, 0]]},
        {"position": [[[0, 0]], [[1, 2]]], "heading": [[[1, 0]], [[0, 1]]]},
        {"position": np.asfortranarray([[[1, 1]], [[1, 2]]])},
    ],
)
def test_other_names_and_frames(job_from, tmp_path, arrays):
    np.savez(tmp_path / "start.npz", **arrays)
    start = read_start(job_from(tmp_path / "start.npz"), slice(None))
    assert_allclose([start["position"], start["heading"]], [[[1, 2]], [[0, 1]]], atol=1e-15)


def test_other_arrays_leave_the_run_as_it_is(job_from, tmp_path):
    np.savez(tmp_path / "plain.npz", position=ONES, heading=ONES)
    np.savez(
        tmp_path / "more.npz", position=ONES, heading=ONES, v=-ONES, theta=np.arange(5), id=[4, 3, 2, 1, 0]
    )
    assert job_from(tmp_path / "more.npz").stream == job_from(tmp_path / "plain.npz").stream


def test_particles_in_one_corner_are_warned_of(job_from, tmp_path):
    position = np.random.default_rng(0).uniform(0, 16, (100, 2))
    np.savez(tmp_path / "start.npz", position=position, heading=position)
    with pytest.warns(UserWarning, match=r"in one corner of system\.box = \[32, 32\]"):
        job_from(tmp_path / "start.npz")


def test_a_rank_never_holds_all_rows(job_from, tmp_path):
    everyone = np.ones((1_000_000, 2))
    np.savez(tmp_path / "start.npz", position=everyone, heading=everyone)
    tracemalloc.start()
    read_start(job_from(tmp_path / "start.npz"), slice(990_000, None))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < everyone.nbytes / 2


@pytest.mark.parametrize(
    ("arrays", "complaint"),
    [
        ({"position": with_row(32770, np.nan), "heading": with_row(0, 1)}, "row 32770 .* position is NaN"),
        ({"position": with_row(0, 1), "heading": with_row(3, 0)}, "row 3 .* heading is zero"),
        ({"position": with_row(0, 1), "velocity": with_row(4, np.inf)}, "row 4 .* velocity is NaN or inf"),
        ({"position": ONES.T, "heading": ONES}, r"position has the shape \(2, 5\) .* transpose"),
        ({"position": ONES, "heading": np.ones(5)}, r"heading has the shape \(5,\) .* \(particles, 2\)"),
        ({"position": ONES, "heading": ONES[:4]}, "position has 5 rows and heading has 4"),
        ({"position": ONES, "angle": ONES}, "needs the arrays .* holds position, angle"),
        ({"position": ONES, "heading": ONES, "frame": [0, 0, 0, 1, 1]}, "frame goes from 0 to 1"),
        ({"position": ONES, "heading": ONES, "id": [0, 1, 2, 0, 1]}, "row 3 .* the id is 0 again"),
        ({"position": ONES * 1j, "heading": ONES}, "position has the type complex128"),
        ({"position": ONES[:0], "heading": ONES[:0]}, "holds no particles"),
    ],
)
def test_a_bad_array_is_named_with_its_row(job_from, tmp_path, arrays, complaint):
    np.savez(tmp_path / "start.npz", **arrays)
    with pytest.raises(InputError, match=rf"start\.npz: {complaint}"):
        job_from(tmp_path / "start.npz")


def test_the_count_must_agree_with_the_system(job_from, tmp_path):
    np.savez(tmp_path / "start.npz", position=ONES, heading=ONES)
    with pytest.raises(InputError, match=r"holds 5 particles, but \[system\] makes 6"):
        job_from(tmp_path / "start.npz", "system.particles=6")


@pytest.mark.parametrize(
    "damage", [lambda data: data[:300], lambda data: data.replace(b"\xf0?", b"\xf1?", 1)]
)
def test_a_damaged_archive_is_refused(job_from, tmp_path, damage):
    path = tmp_path / "start.npz"
    np.savez(path, position=ONES, heading=ONES)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"start\.npz: is damaged"):
        job_from(path)


def test_a_file_that_is_missing_or_changes_is_refused(job_from, tmp_path):
    with pytest.raises(InputError, match=r"start\.npz: No such file"):
        job_from(tmp_path / "start.npz")
    np.savez(tmp_path / "start.npz", position=ONES, heading=ONES)
    job = job_from(tmp_path / "start.npz")
    np.savez(tmp_path / "start.npz", position=ONES[:3], heading=ONES[:3])
    with pytest.raises(InputError, match="changed after the job was read"):
        read_start(job, slice(None))


def test_nothing_is_unpickled(job_from, tmp_path):
    class Tripwire:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.savez(tmp_path / "objects.npz", position=np.full((5, 2), Tripwire()), heading=ONES)
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(Tripwire()))
    for name in ("objects.npz", "pickle.npz"):
        with pytest.raises(InputError, match="never loaded"):
            job_from(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()
