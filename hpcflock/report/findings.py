"""What the page says in words: what was run, how far it is, and what not to trust."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcflock.plots._labels import model_name, value_text
from hpcflock.plots.series import scalar_series
from hpcflock.stats._space import boundary_of, box_of
from hpcflock.storage.clocks import measured

_MOST_NAMED = 5
_MOST_FAILURES = 50
_WARNINGS = {
    "too_short": ("is too short for a reliable error", "Raise steps."),
    "drifting": ("is still drifting", "Raise steps."),
    "replicas_disagree": (
        "has replicas in different states",
        "Look at its distribution: the mean may lie between two phases.",
    ),
}


class Failure(NamedTuple):
    point: str
    directory: str
    error: str


def description(data: xr.Dataset) -> str:
    if "protocol" not in data.attrs:
        return f"A run of {model_name(data)} with {data.attrs['particles']:,} particles in {_space(data)}."
    # What is recorded has the sweep's dimensions ahead of replica, and its own behind.
    dims = next(
        (values.dims for values in data.values() if "replica" in values.dims), (*data.dims, "replica")
    )
    swept = [f"{dim} ({data.sizes[dim]})" for dim in dims[: dims.index("replica")]]
    kind = "campaign" if data.attrs["protocol"] == "grid" else data.attrs["protocol"]
    over = f" over {' × '.join(swept)}" if swept else ""
    return f"A {kind} of {model_name(data)}{over}, with {_counted(data.sizes['replica'], 'replica')}."


def _space(run: xr.Dataset) -> str:
    box = box_of(run)
    return (
        f"open space ({run.attrs['dimensions']}D)" if box is None else boundary_of(run).describe(tuple(box))
    )


def progress_text(data: xr.Dataset, progress: dict[str, Any]) -> str:
    if progress["kind"] == "run":
        text = f"Step {progress['step']:,} of {data.attrs['steps']:,}"
        if "stopped_at" in progress:
            text += ", where [stop] was met"
        elif progress["step"] > data.attrs["step"]:
            text += f", stored up to step {data.attrs['step']:,}"
    else:
        states = [f"{progress[key]:,} {key}" for key in ("running", "waiting", "failed") if progress[key]]
        states += [f"{progress['stopped']:,} ended by [stop]"] if "stopped" in progress else []
        text = ", ".join([f"{progress['done']:,} of {_counted(progress['runs'], 'run')} done", *states])
    left = progress["seconds_left"]
    return f"{text}; about {_duration(left)} left." if left else f"{text}."


def reported_series(data: xr.Dataset) -> list[str]:
    """Without what the analysis functions say of their own errors, which means nothing for one frame."""
    idle = [name for name in measured(data) if name.endswith(("_too_short", "_error"))]
    return [name for name in scalar_series(data) if name not in idle]


def warnings(data: xr.Dataset, progress: dict[str, Any], summaries: dict[str, xr.Dataset]) -> list[str]:
    found = []
    if progress["failed"]:
        listed = f" The first {_MOST_FAILURES} follow." if progress["failed"] > _MOST_FAILURES else ""
        found.append(f"{_counted(progress['failed'], 'run')} failed.{listed}")
    if unconverged := progress.get("unconverged"):
        count = _counted(len(unconverged), "point")
        found.append(
            f"{count} did not reach the precision that was asked for. The first table says which, and why."
        )
    if progress["running"] or progress["waiting"]:
        found.append(f"The {progress['kind']} is not finished. This page shows what is stored so far.")
    if missing := [name for name in reported_series(data) if name not in summaries]:
        found.append(f"There are no samples yet of {', '.join(missing)}.")
    if progress.get("stopped") or "stopped_at" in progress:
        found.append("Means are over the time before [stop] was met, and need not describe a steady state.")
        summaries = {}
    for name, summary in summaries.items():
        for flag, (finding, remedy) in _WARNINGS.items():
            flagged = summary[flag] & np.isfinite(summary["mean"])
            if flagged.any():
                found.append(f"{name} {finding}{_places(flagged)}. {remedy}")
    if data.attrs.get("protocol") == "bisection" and (unfound := data.bracket_low.compute().isnull()).any():
        found.append(f"No crossing of the threshold has been found{_places(unfound)}.")
    return found


def failures(progress: dict[str, Any]) -> list[Failure]:
    return [
        Failure(_point(failure["point"]), str(failure["directory"]), failure["error"])
        for failure in progress["failures"][:_MOST_FAILURES]
    ]


def _places(flagged: xr.DataArray) -> str:
    if flagged.ndim == 0:
        return ""
    places = np.argwhere(flagged.values)
    named = [
        _point({dim: flagged[dim].values[index] for dim, index in zip(flagged.dims, place, strict=True)})
        for place in places[:_MOST_NAMED]
    ]
    more = "; …" if len(places) > _MOST_NAMED else ""
    return f" at {_counted(len(places), 'point')} ({'; '.join(named)}{more})"


def _point(labels: dict[Any, Any]) -> str:
    return ", ".join(f"{name} = {value_text(value)}" for name, value in labels.items())


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return _counted(round(seconds / length), unit)
    return _counted(max(1, round(seconds)), "second")
