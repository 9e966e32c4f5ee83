import json
import subprocess

import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence

from hpcflock import plots
from hpcflock.errors import InputError, StorageError
from hpcflock.plots._encoders import ENCODERS
from tests.plots.examples import command, directory_of, run_of


def frames_in(path):
    with Image.open(path) as image:
        return [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize(
    ("name", "count"), [("plane", 5), ("space", 3), ("line", 11), ("open", 3), ("large", 3)]
)
def test_a_gif_has_a_picture_for_each_frame(name, count, tmp_path):
    command("plot", directory_of(name), "-o", tmp_path / "run.gif", "--fps", 10)
    frames = frames_in(tmp_path / "run.gif")
    assert len(frames) == count
    assert (abs(frames[0] - frames[-1]).max(2) > 60).mean() > 0.005
    with Image.open(tmp_path / "run.gif") as image:
        assert image.info["duration"] == 100


def test_a_long_run_is_thinned_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="one in 3 of 11 frames"):
        plots.movie(run_of("line").drop_dims("frame"), tmp_path / "run.gif", frames=4)
    assert len(frames_in(tmp_path / "run.gif")) == 4


@pytest.mark.system
def test_an_mp4_has_every_frame_in_a_form_that_slides_play(tmp_path):
    path = tmp_path / "a: b.mp4"
    command("plot", directory_of("plane"), "-o", path)
    said = subprocess.check_output(["ffprobe", "-v", "error", "-show_streams", "-of", "json", path])
    (stream,) = json.loads(said)["streams"]
    assert (stream["nb_frames"], stream["pix_fmt"], stream["r_frame_rate"]) == ("5", "yuv420p", "20/1")


@pytest.mark.system
def test_a_failure_of_ffmpeg_is_told_in_its_own_words(tmp_path):
    frames = iter([np.zeros((300, 300, 3), np.uint8)] * 100)
    with pytest.raises(OSError, match=r"(?s)ffmpeg failed: .*No such file"):
        ENCODERS[".mp4"](frames, tmp_path / "absent" / "run.mp4", 20)


def test_without_ffmpeg_a_gif_is_suggested(tmp_path, monkeypatch):
    run = run_of("plane")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"needs ffmpeg.*\.gif"):
        plots.movie(run, tmp_path / "run.mp4")


def test_impossible_requests_are_refused(tmp_path):
    with pytest.raises(InputError, match="fps must be"):
        plots.movie(run_of("plane"), tmp_path / "run.gif", fps=0)
    with pytest.raises(StorageError, match=r"run\.gif: cannot be written"):
        plots.movie(run_of("open"), tmp_path / "absent" / "run.gif")


def test_an_endless_movie_is_refused(tmp_path):
    tracks = xr.Dataset({"position": (("frame", "particle", "axis"), np.zeros((10_001, 1, 2)))})
    with pytest.raises(InputError, match="at most 10,000 frames"):
        plots.movie(tracks, tmp_path / "long.gif", frames=10**12)
