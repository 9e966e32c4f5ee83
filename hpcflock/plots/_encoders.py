"""Turning rendered frames into a movie file."""

import contextlib
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hpcflock.errors import InputError

Encoder = Callable[[Iterator[np.ndarray], Path, float], None]


def encoder_for(path: Path) -> Encoder:
    suffix = path.suffix.lower()
    if suffix not in ENCODERS:
        raise InputError(f"{path}: the name of a movie must end in {' or '.join(ENCODERS)}")
    if suffix == ".mp4" and shutil.which("ffmpeg") is None:
        raise InputError(f"{path}: an .mp4 needs ffmpeg, which is not on PATH; install it, or ask for a .gif")
    return ENCODERS[suffix]


def _write_gif(frames: Iterator[np.ndarray], path: Path, fps: float) -> None:
    from PIL import Image

    # Pillow keeps every frame until the end, so each is first cut to a byte a pixel.
    images = (Image.fromarray(frame).quantize() for frame in frames)
    next(images).save(path, "GIF", save_all=True, append_images=images, duration=1000 / fps, loop=0)


def _write_mp4(frames: Iterator[np.ndarray], path: Path, fps: float) -> None:
    first = next(frames)
    height, width, _ = first.shape
    source = f"-f rawvideo -pixel_format rgb24 -video_size {width}x{height} -framerate {fps} -i pipe:"
    # Slide programs play only yuv420p, which needs even sides.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -f mp4"
    command = ["ffmpeg", "-y", "-loglevel", "error", *source.split(), *target.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        assert process.stdin is not None
        # If ffmpeg has gone, its own message says more than the broken pipe.
        with contextlib.suppress(BrokenPipeError), process:
            for frame in itertools.chain([first], frames):
                process.stdin.write(frame.tobytes())
        if process.wait():
            log.seek(0)
            raise OSError(f"ffmpeg failed: {log.read().decode(errors='replace').strip()}")


ENCODERS: dict[str, Encoder] = {".gif": _write_gif, ".mp4": _write_mp4}
