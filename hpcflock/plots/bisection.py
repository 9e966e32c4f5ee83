"""Pictures of a bisection: the points it tried, and the brackets it found."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcflock.errors import InputError
from hpcflock.names import coordinate_named, make_room
from hpcflock.plots._canvas import axes_or_new
from hpcflock.plots._families import family_over
from hpcflock.plots._labels import axis_label, point_label
from hpcflock.plots.sweeps import curves, draw_curve, finish_curves


def brackets(campaign: xr.Dataset, *, x: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw where a bisection crossed its threshold, against another parameter. The bars are the brackets.

    Parameters
    ----------
    campaign : xarray.Dataset
        A bisection, from `hpcflock.open_campaign`.
    x, ax
        As for `curves`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ends = {"bracket_low": ("box", [0.46, 0.44]), "bracket_high": ("box", [0.48, 0.46])}
    >>> campaign = xr.Dataset(ends, {"box": [8, 16]}, {"protocol": "bisection", "along": "eta"})
    >>> hpcflock.plots.brackets(campaign).get_ylabel()
    'noise η at the crossing'
    """
    if campaign.attrs.get("protocol") != "bisection":
        raise InputError("there are no brackets: this campaign is not a bisection")
    low, high = _ends(campaign, ["crossing", "crossing_error"])
    if low.ndim == 0:
        raise InputError("nothing else is swept, so there is one bracket only: draw overview(campaign)")
    found = xr.Dataset({"crossing": (low + high) / 2, "crossing_error": abs(high - low) / 2})
    ax = curves(found, "crossing", x=x, ax=ax)
    ax.set_ylabel(f"{axis_label(campaign.attrs['along'])} at the crossing")
    if found.crossing.isnull().all():
        ax.text(0.5, 0.5, "no crossing found", ha="center", transform=ax.transAxes)
    return ax


def draw_trials(campaign: xr.Dataset, summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The observable at each value tried, with the threshold and the last brackets."""
    along, ax = coordinate_named(summary, campaign.attrs["along"]), axes_or_new(ax)
    low, high = _ends(campaign, summary.data_vars)
    family = family_over(summary, [dim for dim in summary.dims if dim != "round"])
    for line in family.lines:
        draw_curve(ax, summary.isel(line.where), "mean", along, line.color, line.label)
        ends = [float(end.isel(line.where)) for end in (low, high)]
        if np.isfinite(ends).all():
            ax.axvspan(ends[0], ends[1], color=line.color, alpha=0.2)
    if summary.attrs.get("observable") == campaign.attrs["observable"]:
        label = point_label({"threshold": campaign.attrs["threshold"]})
        ax.axhline(campaign.attrs["threshold"], color="0.4", linestyle=":", label=label)
    finish_curves(ax, summary, "mean", along, family.note)
    return ax


def _ends(campaign: xr.Dataset, beside: Iterable[Hashable]) -> list[xr.DataArray]:
    return [make_room(campaign[name], beside).compute() for name in ("bracket_low", "bracket_high")]
