"""The time dimensions of a run: at which steps each has its rows."""

import json
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray

_INTERVAL_OF_DIM = {
    "step": "observables_every",
    "histogram_step": "histograms_every",
    "frame": "snapshots_every",
    "field_frame": "fields_every",
}
_NEVER = 2**63 - 1


def clocks_of(job: Mapping[str, Any]) -> dict[str, range]:
    """For a job as it is stored. The ranges have no end."""
    first = job["initial"].get("step", 0)
    clocks = {
        dim: clock(first, every) for dim, key in _INTERVAL_OF_DIM.items() if (every := job["record"][key])
    }
    return clocks | {
        f"{name}_step": clock(max(first, table["after"]), table["every"])
        for name, table in job.get("measure", {}).items()
    }


def clock(first: int, every: int) -> range:
    """The multiples of `every` from `first` on."""
    return range(first + -first % every, _NEVER, every)


def until(steps: range, last: int) -> range:
    return range(steps.start, min(last + 1, steps.stop), steps.step)


def has_stop(data: "xarray.Dataset") -> bool:
    return "stop" in json.loads(data.attrs.get("job", "{}"))


def measured(data: "xarray.Dataset") -> dict[str, str]:
    """The results of [measure] in a run or a campaign, each with its time dimension."""
    dims = {f"{name}_step" for name in json.loads(data.attrs.get("job", "{}")).get("measure", ())}
    return {str(name): str(dim) for name, values in data.items() for dim in values.dims if dim in dims}


def measured_numbers(data: "xarray.Dataset", vectors: bool = False) -> list[str]:
    """Those that are one number a sample, or with `vectors` also a vector."""
    endings: list[tuple[Hashable, ...]] = [(), *[("axis",)] * vectors]
    return [
        name
        for name, dim in measured(data).items()
        if data[name].dims[data[name].dims.index(dim) + 1 :] in endings
    ]


def on_steps(series: "xarray.DataArray") -> "xarray.DataArray":
    """With the time dimension of a histogram or a measurement renamed to `step`."""
    clocks = [str(dim) for dim in series.dims if str(dim).endswith("_step")]
    if "step" in series.dims or not clocks:
        return series
    # A swept parameter may end so too. It comes first, and the variable is not named after it.
    own = [dim for dim in clocks if str(series.name).startswith(dim.removesuffix("step"))]
    return series.drop_vars("step", errors="ignore").rename({(own or clocks)[-1]: "step"})
