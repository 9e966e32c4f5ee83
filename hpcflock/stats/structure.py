"""The static structure factor."""

import numpy as np
import xarray as xr
from scipy import fft

from hpcflock.errors import InputError
from hpcflock.stats._arguments import require_positive
from hpcflock.stats._frames import (
    averaged,
    each_frame,
    has_fields,
    last_seen,
    present,
    recorded,
    without_padding,
)
from hpcflock.stats._space import boundary_of, box_of, require_box

_DEFAULT_SHELLS = {1: 128, 2: 32, 3: 10}
_MOST_MODES = 4_000_000
_BATCH_NUMBERS = 500_000


def structure_factor(data: xr.Dataset, max_wavenumber: float | None = None) -> xr.Dataset:
    """The static structure factor S(k) = |Σ exp(ik·x)|²/N, in shells 2π/L wide.

    Parameters
    ----------
    data : xarray.Dataset
        A run, a state or tracks. Its density is used if it has no snapshots.
    max_wavenumber : float, optional
        By default 128 shells in 1D, 32 in 2D and 10 in 3D.

    Returns
    -------
    xarray.Dataset
        `structure_factor` and its `_error` on `wavenumber`, and `too_short`.

    Examples
    --------
    >>> position = np.random.default_rng(1).uniform(0, 10, (10, 400, 2))
    >>> gas = xr.Dataset({"position": (("frame", "particle", "axis"), position)}, attrs={"box": 10})
    >>> round(hpcflock.stats.structure_factor(gas).structure_factor.mean().item(), 1)
    1.0
    """
    data = without_padding(data)
    from_fields = has_fields(data) and "position" not in data.data_vars
    source = recorded(data, "density" if from_fields else "position")
    box = require_box(data, "the structure factor of fields") if from_fields else box_of(data)
    if box is None:
        box = np.full(source.sizes["axis"], np.ptp(last_seen(source), axis=0).max())
    require_positive(max_wavenumber=max_wavenumber)
    width = 2 * np.pi / box.max()
    reach = width * _DEFAULT_SHELLS[len(box)] if max_wavenumber is None else max_wavenumber
    if from_fields:
        reach = min(reach, np.pi * (source.shape[1:] / box).min())
    highest = (min(reach, width * _MOST_MODES) * box / (2 * np.pi) + 1e-9).astype(int)
    if not highest.any():
        raise InputError(f"no wave fits the box below a wavenumber of {width:g}")
    if np.prod(2.0 * highest + 1) > _MOST_MODES:
        raise InputError(f"max_wavenumber = {reach:g} takes more than {_MOST_MODES:,} waves; lower it")

    orders = [np.arange(-most, most + 1) for most in highest]
    # Opposite waves have equal power, so one axis needs only its upper half, counted twice.
    orders[0] = orders[0][highest[0] :]
    waves = np.meshgrid(
        *(2 * np.pi * order / side for order, side in zip(orders, box, strict=True)), indexing="ij"
    )
    wavenumbers = np.linalg.norm(waves, axis=0).ravel()
    inside = (wavenumbers > 0) & (wavenumbers <= reach * (1 + 1e-9))
    weights = np.where(waves[0] > 0, 2, 1).ravel()[inside]
    _, shells = np.unique(np.rint(wavenumbers[inside] / width), return_inverse=True)

    # Even an ideal gas shows the outline of a region that is not the box.
    boundary = boundary_of(data)
    outline = boundary.form_factor(np.reshape(waves, (len(box), -1)).T, box) if boundary.has_box else 0

    def shell_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(shells, weights * values.ravel()[inside]) / np.bincount(shells, weights)

    def measure(frame: np.ndarray) -> np.ndarray:
        if not from_fields:
            (position,) = present(frame)
            amplitudes = _amplitudes(position / box, orders).ravel() - len(position) * outline
            return shell_means(abs(amplitudes) ** 2 / (len(position) or np.nan))
        counts = frame.astype(float) * (box.prod() / frame.size)
        return shell_means(abs(fft.fftn(counts)[np.ix_(*orders)]) ** 2 / counts.sum())

    values = each_frame(measure, [source], {"wavenumber": int(shells.max()) + 1})
    return averaged(values, "structure_factor").assign_coords(wavenumber=shell_means(wavenumbers))


def _amplitudes(fractions: np.ndarray, orders: list[np.ndarray]) -> np.ndarray:
    """A plane wave is a product over the axes, which turns the sum over particles into a matrix product."""
    leading = int(np.prod([len(order) for order in orders[:-1]]))
    batch = max(1, _BATCH_NUMBERS // max(leading, len(orders[-1])))
    total = np.zeros((leading, len(orders[-1])), complex)
    for start in range(0, len(fractions), batch):
        *firsts, last = map(_powers, fractions[start : start + batch].T, orders)
        product = np.ones((1, last.shape[1]))
        for factor in firsts:
            product = (product[:, None] * factor).reshape(-1, last.shape[1])
        total += product @ last.T
    return total


def _powers(fractions: np.ndarray, orders: np.ndarray) -> np.ndarray:
    powers = np.empty((len(orders), len(fractions)), complex)
    powers[0], turn = np.exp(2j * np.pi * orders[0] * fractions), np.exp(2j * np.pi * fractions)
    for row in range(1, len(orders)):
        np.multiply(powers[row - 1], turn, out=powers[row])
    return powers
