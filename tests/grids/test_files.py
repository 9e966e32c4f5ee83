import numpy as np
import pytest
import xarray as xr
from PIL import Image

from hpcflock import InputError
from hpcflock.grids.files import read_values

# As one sees it: white at the top left, and grey at the bottom right.
SEEN = np.array([[255, 0, 0], [0, 0, 51]], np.uint8)
UPRIGHT = [[0, 1], [0, 0], [0.2, 0]]


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA", "16 bits"])
def test_an_image_stands_upright_and_runs_from_0_to_1(tmp_path, mode):
    image = (
        Image.fromarray(SEEN.astype(np.uint16) * 257) if "16" in mode else Image.fromarray(SEEN).convert(mode)
    )
    image.save(tmp_path / "a.png")
    np.testing.assert_allclose(read_values(tmp_path / "a.png"), UPRIGHT, atol=1e-7)


def test_what_is_transparent_is_white(tmp_path):
    Image.new("RGBA", (2, 2)).save(tmp_path / "a.png")
    assert (read_values(tmp_path / "a.png") == 1).all()


def test_arrays_lists_and_files_give_the_same(tmp_path):
    values = np.arange(6.0).reshape(3, 2)
    np.save(tmp_path / "a.npy", np.asfortranarray(values))
    for given in (values, values.tolist(), str(tmp_path / "a.npy"), xr.DataArray(values.T, dims=("y", "x"))):
        np.testing.assert_array_equal(read_values(given), values)
    assert values.flags.writeable


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([[0, 1], [np.nan, 1]], r"nan at \[1, 0\]"),
        ([1e39], "below 3e38"),
        ([[0, 1], [1]], "differ in length"),
        ([], "shape"),
        (3.0, "shape"),
        ([1j], "real numbers"),
        (np.ma.masked_equal([1, 2], 1), "masked"),
        ("missing.npy", "No such file"),
        ("a.jpg", "neither"),
        ("text.png", "not a PNG"),
        ("text.npy", "not a file of np.save"),
        ("cut.png", "cannot be read as an image"),
        ("cut.npy", "damaged"),
        ("objects.npy", "no plain numbers"),
    ],
)
def test_bad_values_are_refused(tmp_path, monkeypatch, given, cause):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(SEEN).save("cut.png")
    np.save("cut.npy", np.zeros(100))
    np.save("objects.npy", np.array([{}]))
    for kind in ("png", "npy"):
        (tmp_path / f"text.{kind}").write_text("1 2 3")
        (cut := tmp_path / f"cut.{kind}").write_bytes(cut.read_bytes()[:-25])
    with pytest.raises(InputError, match=cause):
        read_values(given)
