"""Gathering the parts of the page."""

import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import jinja2
import xarray as xr

import hpcflock
from hpcflock.arguments import checked_path
from hpcflock.campaigns import status
from hpcflock.errors import InputError
from hpcflock.names import split_along
from hpcflock.plots._files import last_checkpoint, open_directory
from hpcflock.plots.overviews import chosen_observable, summarized
from hpcflock.report import findings, pictures, tables
from hpcflock.species import SPECIES_DIM
from hpcflock.storage.atomic import replacing

_SUFFIXES = (".html", ".htm")


def write_report(directory: str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Path:
    """Write one self-contained HTML page about a run or a campaign.

    Parameters
    ----------
    directory : path
        A run or a campaign, finished or not.
    path : path, optional
        By default report.html in the directory.

    Returns
    -------
    pathlib.Path
        Where the page is.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.2}
    >>> _ = hpcflock.run({"steps": 100, "model": model, "system": {"particles": 50, "box": 5}}, "flock")
    >>> hpcflock.report.write_report("flock").name
    'report.html'
    """
    directory = checked_path(directory)
    path = directory / "report.html" if path is None else checked_path(path, "a report")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name of a report must end in .html")
    page = _rendered(directory)
    with replacing(path) as temporary:
        # The name of a directory need not be valid UTF-8.
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path


def _rendered(directory: Path) -> str:
    data, progress = split_along(open_directory(directory), SPECIES_DIM), status(directory)
    summaries, job = _summaries(data), json.loads(data.attrs["job"])
    # Such as the mean speed of most models, which needs no picture.
    varying = {name: summary for name, summary in summaries.items() if not _is_constant(summary)} or summaries
    if progress["kind"] == "campaign":
        shown = pictures.of_campaign(data, varying)
        results = [tables.points(name, summary) for name, summary in summaries.items()]
        results = [tables.brackets(data), *results] if data.attrs["protocol"] == "bisection" else results
        if progress.get("unconverged"):
            results.insert(0, tables.unconverged(progress["unconverged"]))
    else:
        shown = pictures.of_run(data, last_checkpoint(directory, data), varying)
        results = [tables.observables(summaries)] if summaries else []
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.j2").render(
        name=directory.resolve().name,
        description=findings.description(data),
        progress=progress,
        progress_text=findings.progress_text(data, progress),
        warnings=findings.warnings(data, progress, summaries),
        failures=findings.failures(progress),
        pictures=shown,
        results=results,
        parameters=tables.parameters(job),
        job=json.dumps(job, indent=2, ensure_ascii=False),
        provenance={
            "Directory": directory.resolve(),
            "Simulated with": f"hpcflock {data.attrs['hpcflock_version']}",
            "Storage format": data.attrs["format_version"],
            "Report written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by hpcflock {hpcflock.__version__}",
        },
    )


def _is_constant(summary: xr.Dataset) -> bool:
    spread = summary["variance"].max() + summary["mean"].var()
    return bool(spread <= (1e-7 * summary["mean"].max()) ** 2)


def _summaries(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Of each observable that has samples, the main one first."""
    names, summaries = findings.reported_series(data), {}
    for name in sorted(names, key=lambda name: name != chosen_observable(data, None)):
        # Having no samples yet is reported among the warnings.
        with suppress(InputError):
            summaries[name] = summarized(data, name)
    return summaries
