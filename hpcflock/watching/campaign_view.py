"""A campaign: the mean of an observable against what is swept, as far as its runs have stored it."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.text import Text

import hpcflock
from hpcflock.errors import InputError
from hpcflock.names import coordinate_named
from hpcflock.plots._families import is_numeric
from hpcflock.plots.overviews import chosen_observable, summarized
from hpcflock.plots.series import _FRACTIONS
from hpcflock.plots.sweeps import default_axis
from hpcflock.storage.clocks import on_steps
from hpcflock.watching.chart import COLORS, Curve, chart, plain_text

_MOST_SAMPLES = 4000


class CampaignView:
    def __init__(self, directory: Path, observable: str | None) -> None:
        self._directory, self._wanted = directory, observable
        self._name = self._along = ""
        self._values: xr.DataArray | None = None

    def fetch(self, patience: float) -> None:
        campaign = hpcflock.open_campaign(self._directory)
        self._name = chosen_observable(campaign, self._wanted)
        series = on_steps(campaign[self._name])
        if all(size == 1 for dim, size in series.sizes.items() if dim not in ("replica", "step")):
            stride = max(1, math.ceil(series.sizes["step"] / _MOST_SAMPLES))
            shown = series.isel(replica=slice(len(COLORS)), step=slice(None, None, stride))
            self._values, self._along = shown.load(), "step"
            return
        try:
            summary = summarized(campaign, self._name)
        except InputError:
            # No run has stored enough yet.
            return
        along = campaign.attrs.get("along")
        self._values = summary["mean"]
        self._along = coordinate_named(summary, along) if along else default_axis(summary)

    def draw(self, found: dict[str, Any], columns: int, rows: int, console: Console) -> list[Text]:
        if self._values is None:
            return chart([], self._name, "", (columns, rows))
        values, along = self._values, self._along
        dim = "round" if "round" in values[along].dims else values[along].dims[0]
        if not is_numeric(values[along]):
            along = f"{along}: {', '.join(map(str, values[dim].values))}"
            values = values.assign_coords({along: (dim, np.arange(values.sizes[dim]))})
        others = {other: range(size) for other, size in values.sizes.items() if other != dim}
        count = math.prod(map(len, others.values()))
        curves = []
        for places in itertools.islice(
            itertools.product(*others.values()), 0, None, -(-count // len(COLORS))
        ):
            line = values.isel(dict(zip(others, places, strict=True)))
            label = ", ".join(f"{other} = {line[other].item()}" for other in others if len(others[other]) > 1)
            curves.append(Curve(label, line[along].values.astype(float), line.values))
        remarks = [plain_text(f"{len(curves)} of {count} curves; plot draws all", "dim")] * (
            len(curves) < count
        )
        planned = values[along].values.astype(float)
        lines = chart(
            curves,
            self._name if along == "step" else f"mean {self._name}",
            along,
            (columns, rows - len(remarks)),
            x_range=(np.nanmin(planned), np.nanmax(planned)),
            y_range=(0, 1) if self._name in _FRACTIONS else None,
            markers=along != "step",
        )
        return lines + remarks
