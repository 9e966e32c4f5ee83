"""How long runs last before they meet their [stop]."""

import json
import warnings

import numpy as np
import xarray as xr
from scipy import special

from hpcflock.errors import InputError
from hpcflock.names import make_room

_CURVES = ("survival", "survival_error", "survival_low", "survival_high", "at_risk")
_NUMBERS = ("runs", "stopped", "median", "rate", "rate_error")
_CONFIDENCE = 0.95


def survival(campaign: xr.Dataset) -> xr.Dataset:
    """The share of runs that have not met their `[stop]` by each step: the Kaplan–Meier estimate.

    A run that never stopped counts for as long as it ran.

    Parameters
    ----------
    campaign : xarray.Dataset
        With `stopped_at` on `replica`. Each point gets its own curve.

    Returns
    -------
    xarray.Dataset
        On `step`: `survival` with Greenwood's `survival_error`; `survival_low` and `survival_high`, a 95%
        interval that holds also where few or no runs have stopped; and the runs `at_risk`. For each point:
        the numbers of `runs` and of those `stopped`, the `median` step, and the `rate` of stops per step
        with its `rate_error`. The rate describes the curve only if that is exponential.

    Examples
    --------
    >>> ends = xr.Dataset({"stopped_at": ("replica", [10, 20, 20, np.nan])}, {"step": [0, 10, 20, 30]})
    >>> hpcflock.stats.survival(ends).survival.values
    array([1.  , 0.75, 0.25, 0.25])
    """
    if not isinstance(campaign, xr.Dataset) or "stopped_at" not in campaign or "step" not in campaign.coords:
        raise InputError("survival needs a campaign with stopped_at and step: give its job a [stop]")
    stopped_at = campaign["stopped_at"].compute()
    sampled = np.atleast_1d(campaign["step"].values)
    usual = campaign.attrs.get("step", sampled.max(initial=0))
    ends = stopped_at.fillna(campaign.get("last_step", usual)).compute()
    if ends.isnull().any():
        warnings.warn(
            f"{int(ends.isnull().sum()):,} runs have stored nothing yet. Those that stop early are stored "
            "first, so the survival is too low until the campaign is finished",
            stacklevel=2,
        )
    # What [stop] watches may be sampled at other steps than the observables.
    steps = np.union1d(sampled, ends.values[np.isfinite(ends.values)].astype(sampled.dtype))
    both = make_room(xr.Dataset({"<stop>": stopped_at, "<end>": ends}), [*_CURVES, *_NUMBERS])
    if "replica" not in both.dims:
        both = both.drop_vars("replica", errors="ignore").expand_dims("replica")
    # A branch begins at initial.step, which may be swept.
    fixed = json.loads(campaign.attrs.get("job", "{}")).get("initial", {}).get("step", 0)
    firsts = both.coords.get("initial_step", fixed)
    results = xr.apply_ufunc(
        lambda stops, lasts, first: _at_point(np.isfinite(stops), lasts, steps, first),
        *xr.broadcast(both["<stop>"], both["<end>"]),
        firsts,
        input_core_dims=[["replica"], ["replica"], []],
        output_core_dims=[["step"]] * len(_CURVES) + [[]] * len(_NUMBERS),
        vectorize=True,
        keep_attrs=False,
    )
    return xr.Dataset(dict(zip(_CURVES + _NUMBERS, results, strict=True))).assign_coords(step=steps)


def _at_point(
    has_stopped: np.ndarray, ends: np.ndarray, steps: np.ndarray, first: float
) -> tuple[object, ...]:
    has_stopped, ends = has_stopped[np.isfinite(ends)], ends[np.isfinite(ends)]
    runs, stopped = len(ends), int(has_stopped.sum())
    at_risk = runs - np.searchsorted(np.sort(ends), steps)
    stops = np.bincount(np.searchsorted(steps, ends[has_stopped]), minlength=len(steps))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.cumprod(1 - stops / np.maximum(at_risk, 1))
        # Nothing is known beyond the last run, unless all have stopped.
        share[(at_risk == 0) & (share > 0)] = np.nan
        relative = np.cumsum(np.where(at_risk > stops, stops / (at_risk * (at_risk - stops)), 0))
        error = share * np.sqrt(relative)
        # Peto's effective number: so many runs, all followed to the end, would leave as many at risk.
        worth = np.fmin.accumulate(at_risk / np.concatenate([[1], share[:-1]]))
        low, high = _clopper_pearson(share, worth)
        rate = stopped / (ends - first).sum()
        # With no stop yet, one is what cannot be ruled out.
        rate_error = np.sqrt(max(stopped, 1)) / (ends - first).sum() if runs else np.nan
    median = next(iter(steps[share <= 0.5 + 1e-12]), np.nan)
    return share, error, low, high, at_risk, runs, stopped, float(median), rate, rate_error


def _clopper_pearson(share: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tail, left, gone = (1 - _CONFIDENCE) / 2, share * runs, (1 - share) * runs
    return (
        np.where(share == 0, 0, special.betaincinv(left, gone + 1, tail)),
        np.where(share == 1, 1, special.betaincinv(left + 1, gone, 1 - tail)),
    )
