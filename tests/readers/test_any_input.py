"""Whatever a file holds, it gives particles or an InputError."""

import io
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcflock import InputError, open_trajectory
from tests.readers.flock import SIX, rows, start_from

FILES = Path(__file__).with_name("six")
DUMP = (FILES / "plane.lammpstrj").read_text()
EXTENDED = '6\nLattice="20 0 0 0 20 0 0 0 1" Properties=species:S:1:pos:R:3:velo:R:3 pbc="T T F" Time=0.5\n'
SAMPLES = [
    *(path.read_text() for path in sorted(FILES.iterdir())),
    DUMP + DUMP.replace("STEP\n0", "STEP\n5"),
    (EXTENDED + rows("A {x} {y} 0 {u:.3f} {v:.3f} 0")) * 2,
    ("6\nstep 3\n" + rows("A {x} {y} 0")) * 2,
    "# t = 0\n" + rows("{x} {y} {a}") + "# t = 1\n" + rows("{y} {x} {a}"),
    '"t";"name";"x";"y"\n' + rows('0,5;"p {i}";{i};1,5') + rows('1,5;"p {i}";{i};2,5'),
]
WORDS = [
    *'\n\n\n  \t,,;|"#%-.:=e0126\0\x01é٣²',
    *[
        "nan",
        "inf",
        "NA",
        "1e999",
        "1e-400",
        "-1",
        "9" * 25,
        "x",
        "y",
        "z",
        "id",
        "frame",
        "t",
        "vx",
        "angle",
    ],
    *["ITEM:", "xs", "ff", "Total", "2024-01-01", "deg", "\r", "position", "speed", "label"],
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 2, 7, 30, 9999]), st.sampled_from(["", *WORDS])),
    max_size=4,
)
SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)


def edited(text, edits):
    for where, removed, added in edits:
        place = int(where * len(text))
        text = text[:place] + added + text[place + removed :]
    return text


def assert_particles_or_refusal(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        with suppress(InputError):
            start = start_from(path)
            assert len(start["position"]) and np.isfinite(start["position"]).all()
            np.testing.assert_allclose(np.linalg.norm(start["heading"], axis=1), 1)
        with suppress(InputError):
            tracks = open_trajectory(path).compute(scheduler="synchronous")
            assert tracks.position.size and (np.diff(tracks.frame) > 0).all()


@SEEDED
@given(st.builds(edited, st.sampled_from(SAMPLES), EDITS))
def test_a_damaged_file(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("text") / "start"
    path.write_text(text, encoding="utf-8", newline="")
    assert_particles_or_refusal(path)


@SEEDED
@given(
    st.lists(st.sampled_from(WORDS)).map("".join).map(str.encode) | st.text().map(str.encode) | st.binary()
)
def test_any_text(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("text") / "start"
    path.write_bytes(content)
    assert_particles_or_refusal(path)


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_archive(tmp_path, seed):
    random, whole = np.random.default_rng(seed), io.BytesIO()
    np.savez(whole, position=SIX[:, :2], theta=SIX[:, 2], box=20)
    for attempt in range(30):
        content = bytearray(whole.getvalue())
        content[random.integers(len(content))] = random.integers(256)
        (tmp_path / f"{attempt}.npz").write_bytes(content)
        assert_particles_or_refusal(tmp_path / f"{attempt}.npz")
