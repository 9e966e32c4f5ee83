"""Pictures of the coarse-grained density."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm

from hpcflock.errors import InputError
from hpcflock.plots.canvas import DENSITY_COLORS, add_colorbar, axes_or_new, label_chart, line_colors
from hpcflock.plots.frames import box_of, coarse_grained, extent_of, has_frames, last_fields, step_of
from hpcflock.plots.labels import axis_label, step_label

_ARROWS = 250
_MOST_PIXELS_ACROSS = 1200
_MOST_SNAPSHOTS = 300


def density_field(data: xr.Dataset, *, highest: float | None = None, ax: Axes | None = None) -> Axes:
    """The density with arrows of the flow, from a run's last frame or from a state.

    A 3D box is averaged over z. The colour scale ends at the density `highest`.
    """
    fields = last_fields(data)
    ax = axes_or_new(ax)
    ax.set_title(step_label(step_of(fields)))
    label = axis_label("density") + (", mean over z" if fields.attrs.get("dimensions") == 3 else "")
    if "y" not in fields.dims:
        color = line_colors(1, ordered=False)[0]
        edges = np.linspace(*extent_of(fields, "x"), fields.sizes["x"] + 1)
        ax.stairs(fields.density.values, edges, fill=True, color=color)
        ax.set(xlim=(edges[0], edges[-1]), ylim=(0, highest))
        label_chart(ax, "x", label)
        return ax
    extent = (*extent_of(fields, "x"), *extent_of(fields, "y"))
    plane = _in_plane(fields).compute()
    density = plane.density.transpose("y", "x").values
    _show_density(ax, density, extent, Normalize(0, highest or _usual_highest(density)), label)
    if "momentum" in plane:
        _show_flow(ax, plane.momentum, extent)
    ax.set(xlabel="x", ylabel="y", aspect="equal", xlim=extent[:2], ylim=extent[2:])
    return ax


def space_time(run: xr.Dataset, *, along: str = "x", ax: Axes | None = None) -> Axes:
    """The density against position and step, averaged over the other axes. Flocks are slanted lines."""
    if has_frames(run, "field_frame"):
        frames = run[["density"]].isel(field_frame=_stride(run.sizes["field_frame"], _MOST_PIXELS_ACROSS))
    elif has_frames(run, "frame") and box_of(run) is not None:
        steps = run.frame.values[_stride(run.sizes["frame"], _MOST_SNAPSHOTS)]
        rows = [coarse_grained(run[["position", "velocity"]].sel(frame=step)) for step in steps]
        frames = xr.concat([row[["density"]] for row in rows], "field_frame").assign_coords(field_frame=steps)
    else:
        raise InputError("a space-time plot needs frames of a periodic box: set record.fields_every")
    axes = [name for name in "xyz" if name in frames.dims]
    if along not in axes:
        raise InputError(f"along = {along!r}: choose from {', '.join(axes)}")
    density = _coarsened(frames.density.mean([name for name in axes if name != along]), {along: None})
    steps = frames.field_frame.values
    half = (steps[1] - steps[0]) / 2 if len(steps) > 1 else 0.5
    extent = (*extent_of(frames, along), steps[0] - half, steps[-1] + half)
    ax = axes_or_new(ax)
    values = density.transpose("field_frame", along).values
    # On a line one flock gathers nearly everyone, and the small ones must still show beside it.
    scale = PowerNorm(0.5 if len(axes) == 1 else 1, 0, _usual_highest(values))
    _show_density(ax, values, extent, scale, axis_label("density"))
    ax.set(xlabel=along, ylabel="step")
    return ax


def _usual_highest(density: np.ndarray) -> float:
    """A top for the colour scale that a few crowded cells do not set, and that leaves a gas looking even."""
    return float(max(np.percentile(density, 99.7), 2 * density.mean())) or 1.0


def highest_in(data: xr.Dataset) -> float:
    density = _in_plane(last_fields(data)).density.values
    return _usual_highest(density) if density.ndim > 1 else 1.05 * float(density.max())


def _stride(count: int, most: int) -> slice:
    return slice(None, None, math.ceil(count / most))


def _in_plane(fields: xr.Dataset) -> xr.Dataset:
    flat = fields.mean("z") if "z" in fields.dims else fields
    return flat.map(_coarsened, args=({name: None for name in "xy" if name in flat.dims},))


def _coarsened(field: xr.DataArray, cells: dict[str, int | None]) -> xr.DataArray:
    widths = {
        name: math.ceil(field.sizes[name] / (most or _MOST_PIXELS_ACROSS)) for name, most in cells.items()
    }
    return field.coarsen(widths, boundary="pad").mean() if max(widths.values()) > 1 else field


def _show_density(
    ax: Axes, density: np.ndarray, extent: tuple[float, ...], scale: Normalize, label: str
) -> None:
    image = ax.imshow(
        density,
        origin="lower",
        extent=extent,  # type: ignore[arg-type]
        aspect="auto",
        cmap=DENSITY_COLORS,
        norm=scale,
    )
    add_colorbar(ax, image, label, extend="max")


def _show_flow(ax: Axes, momentum: xr.DataArray, extent: tuple[float, ...]) -> None:
    sides = {"x": extent[1] - extent[0], "y": extent[3] - extent[2]}
    spacing = math.sqrt(sides["x"] * sides["y"] / _ARROWS)
    flow = _coarsened(momentum, {name: max(1, round(side / spacing)) for name, side in sides.items()})
    u, v = flow.transpose("axis", "y", "x").values[:2]
    longest = np.percentile(np.hypot(u, v), 95)
    if longest > 0:
        # A few dense clumps would otherwise shrink all other arrows to dots.
        shrink = 1 / np.maximum(np.hypot(u, v), longest)
        ax.quiver(
            *np.meshgrid(flow.x, flow.y),
            u * shrink,
            v * shrink,
            color="white",
            alpha=0.8,
            pivot="middle",
            units="xy",
            angles="xy",
            scale=1.1 / spacing,
            width=spacing / 14,
            minlength=0,
        )
