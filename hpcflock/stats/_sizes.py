"""Labels as numbers. A campaign labels a box of unequal sides with text, such as "64x16"."""

import math

import numpy as np
import xarray as xr


def as_numbers(labels: xr.DataArray) -> xr.DataArray | None:
    """Numbers as they are, a box as the side of a square or cube of its volume, and other text as None."""
    if labels.dtype.kind in "iuf":
        return labels
    # Their shares are written like a box, and are no size.
    if labels.name in ("species", "system_species"):
        return None
    try:
        boxes = [[float(side) for side in str(label).split("x")] for label in labels.values.ravel()]
    except ValueError:
        return None
    if not all(0 < side < math.inf for sides in boxes for side in sides):
        return None
    means = [math.prod(sides) ** (1 / len(sides)) for sides in boxes]
    return labels.copy(data=np.reshape(means, labels.shape))
