import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hpcflock
from hpcflock.errors import InputError
from hpcflock.initial.from_file import earlier_run
from hpcflock.job import read_start


@pytest.fixture
def earlier(document, tmp_path):
    hpcflock.run(document | {"steps": 10}, tmp_path / "earlier")
    return tmp_path / "earlier"


@pytest.mark.parametrize("rows_per_read", [512, 1000])
def test_the_start_is_the_last_checkpoint(job_from, earlier, monkeypatch, rows_per_read):
    monkeypatch.setattr(earlier_run, "_ROWS_PER_READ", rows_per_read)
    start, state = read_start(job_from(earlier), slice(500, 2048)), hpcflock.load_state(earlier)
    assert_array_equal(start["position"], state.position[500:])
    np.testing.assert_allclose(start["heading"], state.heading[500:], atol=1e-6)


def test_an_extended_run_is_another_start(document, job_from, earlier):
    before = job_from(earlier).stream
    hpcflock.run(document | {"steps": 20}, earlier)
    assert job_from(earlier).stream != before


@pytest.mark.parametrize(
    ("box", "warning"), [(64, "in one corner of the larger box"), (16, "wrapped onto one another")]
)
def test_another_box_is_warned_of(job_from, earlier, box, warning):
    with pytest.warns(UserWarning, match=rf"its box is \[32, 32\], but system.box is .* {warning}"):
        job_from(earlier, f"system.box={box}")


def test_the_box_is_the_earlier_one_unless_another_is_given(job_from, earlier):
    assert job_from(earlier, "system.box=").identity() == job_from(earlier).identity()


def test_a_key_for_files_is_refused(job_from, earlier):
    with pytest.raises(InputError, match=r"remove initial\.frame"):
        job_from(earlier, "initial.frame=0")


def test_other_dimensions_and_other_directories_are_refused(job_from, earlier):
    with pytest.raises(InputError, match=r"2 dimensions, but system\.dimensions = 3"):
        job_from(earlier, "system.dimensions=3")
    with pytest.raises(InputError, match=rf"initial\.path: .*{earlier.parent}"):
        job_from(earlier.parent)
