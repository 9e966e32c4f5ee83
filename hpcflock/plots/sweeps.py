"""Summaries of a campaign against its swept parameters."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hpcflock.errors import InputError
from hpcflock.names import coordinate_named
from hpcflock.plots._canvas import (
    add_colorbar,
    add_legend,
    axes_or_new,
    is_geometric,
    label_chart,
    line_colors,
    use_log_scale,
)
from hpcflock.plots._families import family_over, is_numeric, order_of
from hpcflock.plots._labels import axis_label, plain, value_text
from hpcflock.plots.series import show_whole_range

SIZES = ("box", "particles")
WARNING_FLAGS = ("too_short", "drifting", "replicas_disagree")
_WARNING_LABEL = "not equilibrated"
_QUANTITIES = {"binder": "Binder cumulant G", "susceptibility": "susceptibility χ", "tau": "τ (steps)"}
_DIRECTION_STYLES = {"up": {"marker": ">", "linestyle": "-"}, "down": {"marker": "<", "linestyle": "--"}}


def curves(
    summary: xr.Dataset,
    quantity: str = "mean",
    *,
    x: str | None = None,
    theory: Callable[[np.ndarray], Any] | xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantity with its error bars, as a curve for each label of the other dimensions.

    Points that are not equilibrated are hollow, and a continuation's directions make a hysteresis loop.

    Parameters
    ----------
    summary : xarray.Dataset
        What `hpcflock.stats.summarize` gives, or any variable with its `_error`.
    quantity : str
        The variable to draw.
    x : str, optional
        By default the numeric parameter with the most values.
    theory : callable or xarray.DataArray, optional
        A function of x, or values over it, to draw as a dashed line.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> eta = xr.Dataset(coords={"eta": np.linspace(0, 1, 11)}).eta
    >>> summary = xr.Dataset({"mean": 1 - eta, "mean_error": 0.02})
    >>> hpcflock.plots.curves(summary, theory=hpcflock.theory.global_polarization).get_xlabel()
    'noise η'
    """
    summary = _with_quantity(summary, quantity)
    x = coordinate_named(summary, x) if x else default_axis(summary)
    along = _dim_of(summary, x)
    directions = (
        list(summary.direction.values) if "direction" in summary.dims and along != "direction" else []
    )
    apart = [dim for dim in summary.dims if dim != along and not (dim == "direction" and directions)]
    family = family_over(summary, apart)
    ax = axes_or_new(ax)
    for line in family.lines:
        curve = summary.isel(line.where)
        if not directions:
            draw_curve(ax, curve, quantity, x, line.color, line.label)
        for direction, own_color in zip(directions, line_colors(len(directions), False), strict=True):
            color = line.color if len(family.lines) > 1 else own_color
            label = ", ".join(filter(None, [line.label, plain(direction)]))
            style = _DIRECTION_STYLES.get(direction, {})
            draw_curve(ax, curve.sel(direction=direction), quantity, x, color, label, **style)
    if is_geometric(summary[x].values):
        use_log_scale(ax, "x")
    if theory is not None:
        _draw_theory(ax, theory, summary[x])
    finish_curves(ax, summary, quantity, x, family.note)
    return ax


def phase_diagram(
    summary: xr.Dataset,
    quantity: str = "mean",
    *,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantity as colour over two parameters. Points that have not run stay grey.

    Parameters
    ----------
    summary, quantity, ax
        As for `curves`.
    x, y : str, optional
        The two swept parameters.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> grid = xr.Dataset(coords={"eta": np.linspace(0.3, 0.7, 20), "box": [8, 16, 32]})
    >>> hpcflock.plots.phase_diagram(grid.assign(mean=grid.eta / grid.box)).get_ylabel()
    'box L'
    """
    summary = _with_quantity(summary, quantity)
    dims = [str(dim) for dim in summary.dims if summary.sizes[dim] > 1]
    if len(dims) != 2:
        raise InputError(
            f"a phase diagram needs two swept parameters, and this has {', '.join(dims) or 'none'}: "
            "choose one label of the others with .sel(), or draw curves"
        )
    summary = summary.squeeze()
    x, y = (name and coordinate_named(summary, name) for name in (x, y))
    x = x or (default_axis(summary) if y is None else next(d for d in dims if d != _dim_of(summary, y)))
    y = y or next(dim for dim in dims if dim != _dim_of(summary, x))
    if _dim_of(summary, x) == _dim_of(summary, y):
        raise InputError(f"{x} and {y} vary together: choose one of {' and one of '.join(dims)}")
    summary = summary.isel(
        {_dim_of(summary, name): order_of(summary[name]) for name in (x, y) if summary[name].ndim == 1}
    )
    summary = summary.transpose(_dim_of(summary, y), _dim_of(summary, x))
    ax = axes_or_new(ax)
    (columns, x_edges), (rows, y_edges) = _cells(ax, "x", summary[x]), _cells(ax, "y", summary[y])
    mesh = ax.pcolormesh(x_edges, y_edges, np.ma.masked_invalid(summary[quantity].values), cmap="viridis")
    add_colorbar(ax, mesh, _quantity_label(summary, quantity))
    row, column = np.nonzero(unequilibrated(summary) & np.isfinite(summary[quantity].values))
    ax.scatter(columns[column], rows[row], 12, facecolors="white", edgecolors="black", linewidths=0.5)
    if len(row):
        ax.set_title(f"○ {_WARNING_LABEL}", loc="right", fontsize="small")
    ax.set(xlabel=axis_label(x), ylabel=axis_label(y), facecolor="0.88")
    return ax


def default_axis(summary: xr.Dataset) -> str:
    """The numeric parameter with the most values; a size only if nothing else is swept."""
    dims = [dim for dim in summary.dims if dim != "direction"]
    if not dims:
        raise InputError("nothing is swept, so there is no curve: draw time_series or distribution")

    def merit(dim: Hashable) -> tuple[Any, ...]:
        return summary.sizes[dim] > 1, is_numeric(summary[dim]), dim not in SIZES, summary.sizes[dim]

    return str(max(dims, key=merit))


def unequilibrated(summary: xr.Dataset) -> np.ndarray:
    flags = [summary[name].values == 1 for name in WARNING_FLAGS if name in summary.data_vars]
    if "equilibrated" in summary.data_vars:
        flags.append(summary.equilibrated.values == 0)
    return np.logical_or.reduce(flags) if flags else np.array(False)


def draw_curve(
    ax: Axes, curve: xr.Dataset, quantity: str, x: str, color: Any, label: str, **style: Any
) -> None:
    curve = curve.isel({curve[x].dims[0]: order_of(curve[x])})
    if is_numeric(curve[x]):
        places = curve[x].values
    else:
        places = np.arange(curve[x].size)
        ax.set_xticks(places, [plain(value_text(value)) for value in curve[x].values])
        ax.set_xlim(-0.5, len(places) - 0.5)
        style = style | {"linestyle": "none"}
    style = {"marker": "o", "markersize": 5, "color": color} | style
    values, errors = curve[quantity].values, curve.data_vars.get(f"{quantity}_error")
    ran = np.isfinite(values)
    # The axis spans the whole sweep, also while only a part has run.
    ax.update_datalim([(place, 0) for place in places], updatey=False)
    bars = None if errors is None else errors.values[ran]
    ax.errorbar(places[ran], values[ran], bars, label=label or None, linewidth=1.3, capsize=2, **style)
    hollow = ran & unequilibrated(curve)
    if hollow.any():
        style |= {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
        ax.plot(places[hollow], values[hollow], **style)


def finish_curves(ax: Axes, summary: xr.Dataset, quantity: str, x: str, note: str | None) -> None:
    if (unequilibrated(summary) & np.isfinite(summary[quantity].values)).any():
        key = Line2D(
            [], [], color="0.4", marker="o", markersize=5, mfc="white", ls="none", label=_WARNING_LABEL
        )
        ax.add_line(key)
    if quantity == "mean":
        show_whole_range(ax, summary.attrs.get("observable"))
    label_chart(ax, axis_label(x), _quantity_label(summary, quantity))
    add_legend(ax, note)


def _with_quantity(summary: xr.Dataset, quantity: str) -> xr.Dataset:
    """The quantity, its error and the flags, computed once and all on the same dimensions."""
    if not isinstance(summary, xr.Dataset) or "step" in summary.dims:
        raise InputError("expected a summary, such as hpcflock.stats.summarize(campaign.polarization)")
    if quantity not in summary.data_vars:
        raise InputError(f"the summary has no {quantity!r}: choose from {', '.join(map(str, summary))}")
    names = [
        name
        for name in (quantity, f"{quantity}_error", "equilibrated", *WARNING_FLAGS)
        if name in summary.data_vars
    ]
    (chosen,) = xr.broadcast(summary[names].compute())
    return chosen


def _dim_of(summary: xr.Dataset, name: str) -> Hashable:
    """The dimension that a parameter runs along."""
    if name in summary.dims:
        return name
    if name not in summary.coords or summary[name].ndim == 0:
        swept = ", ".join(str(known) for known, values in summary.coords.items() if values.ndim)
        raise InputError(f"{name!r} is not swept: choose from {swept}")
    dims = summary[name].dims
    return "round" if "round" in dims else next((dim for dim in dims if dim in SIZES), dims[-1])


def _quantity_label(summary: xr.Dataset, quantity: str) -> str:
    if quantity == "mean":
        return axis_label(summary.attrs.get("observable", "mean"))
    return _QUANTITIES.get(quantity) or axis_label(quantity)


def _draw_theory(ax: Axes, theory: Callable[[np.ndarray], Any] | xr.DataArray, x: xr.DataArray) -> None:
    if not is_numeric(x):
        raise InputError(f"a theory needs numbers along x, and {x.name} holds text")
    if isinstance(theory, xr.DataArray):
        if x.name not in theory.coords or theory[x.name].ndim != 1:
            raise InputError(f"the theory must be a function of {x.name}, or a DataArray over it")
        theory = theory.sortby(x.name)
        places, values = theory[x.name].values, theory.transpose(*theory[x.name].dims, ...).values
    else:
        spaced = np.geomspace if ax.get_xscale() == "log" else np.linspace
        places = spaced(float(x.min()), float(x.max()), 200)
        values = np.broadcast_to(theory(places), places.shape)
    drawn = ax.plot(places, values.reshape(len(places), -1), "k--", linewidth=1.1, zorder=1)
    drawn[0].set_label("theory")


def _cells(ax: Axes, which: str, labels: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Middles and edges of a phase diagram's cells along one axis, whose scale and ticks are set to suit."""
    if labels.ndim > 1:
        raise InputError(f"{labels.name} depends on both parameters, so it cannot be an axis")
    middles = labels.values
    if not is_numeric(labels):
        middles = np.arange(labels.size)
        ax.set(**{f"{which}ticks": middles, f"{which}ticklabels": [plain(text) for text in labels.values]})
    logarithmic = is_geometric(labels.values)
    if logarithmic:
        use_log_scale(ax, which)
    even = np.log(middles) if logarithmic else middles
    padded = np.pad(even.astype(float), 1, mode="reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return middles, np.exp(edges) if logarithmic else edges
