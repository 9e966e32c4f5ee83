"""Pictures of a bisection: the points it tried, and the brackets it found."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcflock.errors import InputError
from hpcflock.plots.canvas import axes_or_new
from hpcflock.plots.families import family_over
from hpcflock.plots.labels import axis_label, point_label
from hpcflock.plots.sweeps import curves, draw_curve, finish_curves


def brackets(campaign: xr.Dataset, *, x: str | None = None, ax: Axes | None = None) -> Axes:
    """Where a bisection crossed its threshold, against another swept parameter. The bars are the brackets."""
    if "bracket_low" not in campaign:
        raise InputError("there are no brackets: this campaign is not a bisection")
    low, high = campaign.bracket_low.compute(), campaign.bracket_high.compute()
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
    along, ax = campaign.attrs["along"], axes_or_new(ax)
    family = family_over(summary, [dim for dim in summary.dims if dim != "round"])
    for line in family.lines:
        draw_curve(ax, summary.isel(line.where), "mean", along, line.color, line.label)
        ends = [float(campaign[name].isel(line.where)) for name in ("bracket_low", "bracket_high")]
        if np.isfinite(ends).all():
            ax.axvspan(ends[0], ends[1], color=line.color, alpha=0.2)
    if summary.attrs.get("observable") == campaign.attrs["observable"]:
        label = point_label({"threshold": campaign.attrs["threshold"]})
        ax.axhline(campaign.attrs["threshold"], color="0.4", linestyle=":", label=label)
    finish_curves(ax, summary, "mean", along, family.note)
    return ax
