"""Snapshots of the particles."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcflock.plots._canvas import add_colorbar, axes_or_new, label_chart
from hpcflock.plots._coloring import Coloring, coloring_for
from hpcflock.plots._frames import bounds_of, coarse_grained, last_particles, motion_of, positions_of, step_of
from hpcflock.plots._labels import step_label
from hpcflock.plots._walls import draw_walls
from hpcflock.plots.fields import density_field

# Beyond this, dots cover each other and the density says more.
MOST_DOTS = 50_000
_MOST_ARROWS = 5000
_MOST_ARROWS_IN_3D = 1500


def snapshot(data: xr.Dataset, *, color: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the particles, or their density if they are very many.

    Parameters
    ----------
    data : xarray.Dataset
        A state, or a run or tracks, of which the last frame is drawn. For another, give
        `run.sel(frame=step)`.
    color : str, optional
        "heading", "speed", "species" or a model's extra state. With it, a sample stands for very many.
    ax : matplotlib.axes.Axes, optional
        Where to draw. On flat axes a 3D flock is seen from above.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> position = np.random.default_rng(1).uniform(0, 10, (3, 200, 2))
    >>> gas = xr.Dataset({"position": (("frame", "particle", "axis"), position)}, attrs={"box": 10})
    >>> hpcflock.plots.snapshot(gas).figure.savefig("gas.png")
    """
    particles = last_particles(data)
    coloring = coloring_for(color, [particles]) if color else None
    ax = axes_or_new(ax, projection_for(particles))
    draw_particles(ax, particles, bounds_of(particles), coloring)
    return ax


def projection_for(particles: xr.Dataset) -> str | None:
    return "3d" if particles.sizes["axis"] == 3 and particles.sizes["particle"] <= MOST_DOTS else None


def draw_particles(ax: Axes, particles: xr.Dataset, bounds: np.ndarray, coloring: Coloring | None) -> None:
    if particles.sizes["particle"] > MOST_DOTS and ax.name != "3d" and not coloring:
        density_field(coarse_grained(particles, bounds), ax=ax)
        return
    stride = max(1, math.ceil(particles.sizes["particle"] / MOST_DOTS))
    particles = particles.isel(particle=slice(None, None, stride))
    position, heading = positions_of(particles), motion_of(particles, "heading")
    ax.set_title(step_label(step_of(particles)))
    coloring = coloring or coloring_for("heading", [particles])
    colors = coloring.of(particles)
    if len(bounds) == 1:
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        velocity = np.nan_to_num(motion_of(particles, "velocity"))
        ax.scatter(position[:, 0], velocity[:, 0], _dot_area(len(position)), colors, lw=0)
        ax.set_xlim(*bounds[0])
        label_chart(ax, "x", "velocity")
    else:
        (_draw_in_space if ax.name == "3d" else _draw_in_plane)(ax, position, heading, colors, bounds)
    if len(bounds) > 1 or coloring.name != "heading":
        bar = add_colorbar(ax, coloring.scale, coloring.label)
        if coloring.ticks:
            bar.set_ticks(list(coloring.ticks), labels=list(coloring.ticks.values()))
    draw_walls(ax, particles)


def _dot_area(count: int) -> float:
    return float(np.clip(40_000 / max(count, 1), 1, 12))


def _draw_in_plane(
    ax: Axes, position: np.ndarray, heading: np.ndarray, colors: np.ndarray, bounds: np.ndarray
) -> None:
    count, sides = len(position), np.diff(bounds[:2])[:, 0]
    if 0 < count <= _MOST_ARROWS:
        length = min(1.1 * math.sqrt(sides.prod() / count), sides.max() / 28)
        ax.quiver(
            *position.T[:2],
            *heading.T[:2],
            color=colors,
            pivot="middle",
            units="xy",
            angles="xy",
            scale=1 / length,
            width=length / 8,
            headwidth=3.5,
            headlength=4,
            headaxislength=3.5,
        )
        if (unknown := np.isnan(heading).any(axis=1)).any():
            ax.scatter(
                position[unknown, 0], position[unknown, 1], _dot_area(count), colors[unknown], linewidths=0
            )
    else:
        area = _dot_area(count) * math.sqrt(sides.min() / sides.max())
        ax.scatter(position[:, 0], position[:, 1], area, colors, linewidths=0, rasterized=True)
    ax.set(xlim=bounds[0], ylim=bounds[1], aspect="equal", xlabel="x", ylabel="y")


def _draw_in_space(
    ax: Any, position: np.ndarray, heading: np.ndarray, colors: np.ndarray, bounds: np.ndarray
) -> None:
    count, sides = len(position), np.diff(bounds)[:, 0]
    if 0 < count <= _MOST_ARROWS_IN_3D:
        # Tails behind dots: arrowheads are unreadable in perspective.
        tails = {"length": sides.max() / 18, "pivot": "tip", "arrow_length_ratio": 0, "linewidths": 0.7}
        ax.quiver(*position.T, *np.nan_to_num(heading).T, colors=colors, **tails)
    ax.scatter(*position.T, s=0.6 * _dot_area(count), c=colors, linewidths=0)
    ax.set(xlim=bounds[0], ylim=bounds[1], zlim=bounds[2], xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(sides, zoom=0.95)
    ax.locator_params(nbins=4)
    ax.grid(False)
