"""Pictures of a model's grids."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcflock.errors import InputError
from hpcflock.grids.stored import grids_of
from hpcflock.plots._canvas import add_colorbar, axes_or_new, label_chart, line_colors
from hpcflock.plots._coarsening import coarsened
from hpcflock.plots._frames import step_of
from hpcflock.plots._labels import plain, step_label
from hpcflock.plots._walls import draw_walls

_MOST_PIXELS_ACROSS, _MOST_ARROWS_ACROSS = 1200, 40


def grid(data: xr.Dataset, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a grid of the model: numbers as colours, and vectors as arrows. A 3D box is averaged over z.

    Parameters
    ----------
    data : xarray.Dataset
        A state, or a run with `record.grids`, of which the last or chosen frame is drawn.
    name : str, optional
        Which grid. By default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> centers = {"scent_x": [0.5, 1.5], "scent_y": [0.5, 1.5]}
    >>> state = xr.Dataset({"scent": xr.DataArray([[0, 1], [2, 3]], centers)}, attrs={"box": [2, 2]})
    >>> hpcflock.plots.grid(state).images[0].get_clim()
    (0.0, 3.0)
    """
    found = drawable_grids(data)
    if not found:
        raise InputError("there is no grid to draw: name one in record.grids, or give a state with one")
    if (name := name or next(iter(found))) not in found:
        raise InputError(f"there is no grid {name!r} to draw: choose from {', '.join(found)}")
    values, ax = found[name].isel(field_frame=-1, missing_dims="ignore"), axes_or_new(ax)
    frames = data[name].coords.get("field_frame")
    ax.set_title(step_label(step_of(data) if frames is None else frames.values.flat[-1].item()))
    label = plain(name) + ", mean over z" * ("z" in values.dims)
    has_arrows = "axis" in values.dims and "y" in values.dims
    most = _MOST_ARROWS_ACROSS if has_arrows else _MOST_PIXELS_ACROSS
    plane = coarsened(values.drop_vars("axis", errors="ignore"), {"x": most, "y": most, "z": 1})
    plane = plane.isel(z=0, missing_dims="ignore").transpose(..., "y", "x", missing_dims="ignore")
    if "y" not in values.dims:
        ax.plot(plane.x, plane.values.ravel(), color=line_colors(1, ordered=False)[0])
        ax.set_xlim(_ends(values.x.values))
        label_chart(ax, "x", label)
    else:
        across, up = _ends(values.x.values), _ends(values.y.values)
        if has_arrows:
            u, v = plane.values[:2]
            shown = ax.quiver(plane.x, plane.y, u, v, np.hypot(u, v), pivot="middle", angles="xy")
            shown.set_clim(0, None)
        else:
            shown = ax.imshow(plane.values, origin="lower", extent=(*across, *up))  # type: ignore[assignment]
        add_colorbar(ax, shown, label)
        ax.set(xlabel="x", ylabel="y", aspect="equal", xlim=across, ylim=up)
    draw_walls(ax, data[[name]])
    return ax


def drawable_grids(data: xr.Dataset) -> dict[str, xr.DataArray]:
    return {name: values for name, values in grids_of(data).items() if values.size and "x" in values.dims}


def _ends(centers: np.ndarray) -> tuple[float, float]:
    half = np.ptp(centers) / (len(centers) - 1) / 2 if len(centers) > 1 else centers[0]
    return centers[0] - half, centers[-1] + half
