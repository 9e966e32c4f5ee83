"""Pictures of what has bins, such as a spectrum or a profile, and of how long runs lasted."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcflock.plots._canvas import DENSITY_COLORS, add_colorbar, add_legend, label_chart
from hpcflock.plots._families import family_over
from hpcflock.plots._labels import axis_label, point_label
from hpcflock.plots.overviews import Panel
from hpcflock.stats import survival
from hpcflock.storage.clocks import has_stop, measured, on_steps

_MOST_CURVES, _MOST_MAPS = 12, 3
# Positive values that span more than this ratio get a logarithmic axis.
_WIDE = 30


def binned_panels(data: xr.Dataset) -> Iterator[tuple[str, list[Panel]]]:
    """With their captions. Each result is averaged over replicas, and the later half of its samples."""
    for name, clock in measured(data).items():
        dims = [str(dim) for dim in data[name].dims]
        bins = [dim for dim in dims[dims.index(clock) + 1 :] if dim != "axis"]
        if not bins or not data[name].size:
            continue
        values = on_steps(data[name])
        swept = [dim for dim in dims[: dims.index(clock)] if dim != "replica"]
        if len(bins) > 1 or math.prod(values.sizes[dim] for dim in swept) > _MOST_CURVES:
            most = _MOST_MAPS if len(bins) > 1 else _MOST_CURVES
            values = values.isel({dim: -1 for dim in swept[1:]}).isel(
                {dim: np.unique(np.linspace(0, values.sizes[dim] - 1, most).astype(int)) for dim in swept[:1]}
            )
        is_stored = (
            values.notnull().any([dim for dim in values.dims if dim not in ("step", *swept)]).compute()
        )
        if not is_stored.any():
            continue
        later = is_stored & (2 * is_stored.cumsum("step") > is_stored.sum("step"))
        averaged = [dim for dim in ("step", "replica", *bins[2:]) if dim in values.dims]
        mean = values.where(later).mean(averaged).compute().rename(name)
        panels = [Panel(partial(_curves, mean, bins[0]))] if len(bins) == 1 else _maps(mean, bins[:2])
        yield f"{name}, averaged over the later half of its samples", panels


def survival_panels(data: xr.Dataset) -> list[Panel]:
    if not (has_stop(data) and "replica" in data.dims and data["last_step"].notnull().any()):
        return []
    return [Panel(partial(_survival, survival(data)))]


def _curves(mean: xr.DataArray, along: str, ax: Any) -> None:
    family = family_over(mean, [dim for dim in mean.dims if dim != along])
    for line in family.lines:
        curve = mean.isel(line.where).squeeze([dim for dim in mean.dims if dim not in (along, *line.where)])
        known = np.isfinite(curve.values)
        ax.plot(
            curve[along].values[known], curve.values[known], ".-", color=line.color, label=line.label or None
        )
    if _is_wide(mean.values):
        ax.set(yscale="log", xscale="log" if _is_wide(mean[along].values, 10) else "linear")
    label_chart(ax, axis_label(along), axis_label(mean.name))
    add_legend(ax, family.note)


def _is_wide(values: np.ndarray, ratio: float = _WIDE) -> bool:
    return values.dtype.kind in "iuf" and 0 < ratio * np.nanmin(values) < np.nanmax(values)


def _maps(mean: xr.DataArray, bins: list[str]) -> list[Panel]:
    others = [dim for dim in mean.dims if dim not in bins]
    places = itertools.islice(np.ndindex(*(mean.sizes[dim] for dim in others)), _MOST_MAPS)
    return [Panel(partial(_map, mean.isel(dict(zip(others, at, strict=True))), others)) for at in places]


def _map(mean: xr.DataArray, selected: list[Any], ax: Any) -> None:
    mean = mean.dropna(mean.dims[0], how="all").dropna(mean.dims[1], how="all")
    if mean.size:
        image = ax.pcolormesh(*(mean[dim].values for dim in mean.dims), mean.values.T, cmap=DENSITY_COLORS)
        add_colorbar(ax, image, axis_label(mean.name))
    title = point_label({dim: mean[dim].values for dim in selected if dim in mean.coords})
    ax.set(xlabel=axis_label(mean.dims[0]), ylabel=axis_label(mean.dims[1]), title=title)


def _survival(curves: xr.Dataset, ax: Any) -> None:
    curves = curves.sel(step=slice(curves.step.where(curves.at_risk > 0).max()))
    family = family_over(curves.survival, [dim for dim in curves.survival.dims if dim != "step"])
    for line in family.lines:
        one = curves.isel(line.where).squeeze(
            [dim for dim in curves.dims if dim not in ("step", *line.where)]
        )
        # Only its corners, since a campaign may have millions of steps.
        one = one.isel(step=np.union1d(np.flatnonzero(np.diff(one.at_risk, append=-1)), [0]))
        ax.step(one.step, one.survival, where="post", color=line.color, label=line.label or None)
        ax.fill_between(
            one.step, one.survival_low, one.survival_high, step="post", color=line.color, alpha=0.2, lw=0
        )
    ax.set_ylim(0, 1.03)
    label_chart(ax, "step", "share of runs that have not stopped")
    add_legend(ax, family.note)
