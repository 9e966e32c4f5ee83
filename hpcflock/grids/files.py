"""Values on cells, from an array, a .npy file or a PNG image."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.errors import InputError

# The numbers in one grid or mask. Kernels index them in 32 bits, with room for a halo.
MAX_VALUES = 2**30
_PNG, _NPY = b"\x89PNG\r\n\x1a\n", b"\x93NUMPY"


def is_image(given: Any) -> bool:
    """Whether `read_values` takes it for one."""
    return isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".png"


def read_values(given: Any) -> np.ndarray:
    """Finite numbers or truth values on (x, y, ...), in their own type, and not to be written to.

    `given` is an array, nested lists or a path. A .npy file is mapped, and takes no memory until it is read.
    An image stands upright, with y rising from its bottom row, and runs from 0 for black to 1 for white.
    Errors name the file, and the caller adds the key.
    """
    if not isinstance(given, str | os.PathLike):
        return _checked(_as_array(given), "the array")
    path = Path(given)
    if path.suffix.lower() not in (".npy", ".png"):
        raise InputError(f"{path} is neither a .npy file nor a .png image")
    try:
        with path.open("rb") as file:
            beginning = file.read(len(_PNG))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; paths are relative to the job file") from None
    if not beginning.startswith(_PNG if is_image(path) else _NPY):
        raise InputError(f"{path} is not {'a PNG image' if is_image(path) else 'a file of np.save'}")
    return _checked(_brightness(path) if is_image(path) else _mapped(path), str(path))


def _as_array(given: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        raise InputError("the array has masked values: fill them")
    if set(getattr(given, "dims", ())) & set("xyz"):
        given = given.transpose(*"xyz", ..., missing_dims="ignore")
    try:
        return np.asarray(given).view()
    except ValueError:
        raise InputError("the rows of the array differ in length") from None


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception as error:
        # A damaged header fails in many ways, since NumPy parses it as Python.
        raise InputError(f"{path} is damaged, or holds no plain numbers: {error}") from None


def _brightness(path: Path) -> np.ndarray:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            with Image.open(path, formats=["PNG"]) as image:
                image.verify()
            with Image.open(path, formats=["PNG"]) as image:
                if getattr(image, "n_frames", 1) > 1:
                    raise ValueError("it is an animation; give one frame")
                if image.mode.startswith("I"):
                    rows = np.asarray(image, np.float32) / np.float32(65535)
                else:
                    # What is transparent looks white, as on paper.
                    shown = Image.alpha_composite(
                        Image.new("RGBA", image.size, "white"), image.convert("RGBA")
                    )
                    rows = np.asarray(shown.convert("L"), np.float32) / np.float32(255)
    except (OSError, SyntaxError, ValueError, EOFError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from None
    return np.ascontiguousarray(rows[::-1].T)


def _checked(values: np.ndarray, origin: str) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{origin} must hold real numbers, and holds {values.dtype.name}")
    if not (values.ndim and values.size):
        raise InputError(f"{origin} has the shape {values.shape}: give a value for each cell")
    if values.size > MAX_VALUES:
        raise InputError(f"{origin} has {values.size:,} values, and the limit is {MAX_VALUES:,}")
    rows = max(1, (1 << 20) // math.prod(values.shape[1:]))
    for first in range(0, len(values), rows) if values.dtype.kind == "f" else ():
        if not (fits := abs(values[first : first + rows]) <= np.finfo(np.float32).max).all():
            row, *rest = map(int, np.unravel_index(fits.argmin(), fits.shape))
            place = (first + row, *rest)
            raise InputError(
                f"{origin} has {values[place]:g} at {list(place)}: give finite numbers, of a size below 3e38"
            )
    values.flags.writeable = False
    return values
