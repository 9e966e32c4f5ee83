"""One run: its flock, beside or above its order parameter."""

import math
import time
from collections import deque
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.text import Text

from hpcflock.errors import StorageError
from hpcflock.plots.overviews import chosen_observable
from hpcflock.plots.series import _FRACTIONS, scalar_series
from hpcflock.storage.datasets import open_run, open_state
from hpcflock.storage.manifest import MANIFEST, Manifest, names_in, packed_step, read_manifest
from hpcflock.storage.previews import MOST_PARTICLES, NO_ANSWER, PATIENCE, Preview, latest_preview
from hpcflock.watching.chart import Curve, chart, plain_text
from hpcflock.watching.flock import Flock, compass

_MOST_SAMPLES = 4000
_LEAST_CHART_COLUMNS, _CHART_ROWS = 32, 10


class RunView:
    """It reads what is stored once for each checkpoint, and otherwise only previews."""

    def __init__(self, directory: Path, observable: str | None) -> None:
        self._directory, self._wanted = directory.absolute(), observable
        self._manifest: Manifest | None = None
        self._run, self._stored = xr.Dataset(), xr.DataArray()
        self._name: str | None = None
        self._flock: Flock | None = None
        # Of the flock.
        self.step = -1
        self._told = deque[tuple[int, float]](maxlen=_MOST_SAMPLES)
        self._preview: Preview | None = None
        self._problem, self._answered = "", time.monotonic()

    def fetch(self, patience: float) -> None:
        preview, problem = latest_preview(self._directory, patience)
        self._answered = self._answered if problem else time.monotonic()
        is_passing = problem == NO_ANSWER and time.monotonic() - self._answered < PATIENCE
        self._problem = "" if is_passing else problem
        names = names_in(self._directory)
        if MANIFEST not in names and packed_step(names) is None:
            return
        if (manifest := read_manifest(self._directory)) != self._manifest:
            self._open(manifest)
        self._preview = preview if preview and preview.step >= manifest.step else None
        if self._preview:
            particles = self._preview.particles
            self._show(self._preview.step, particles["position"], particles["heading"])
        elif manifest.checkpoints and self.step != manifest.checkpoints[-1].step:
            self._show_checkpoint(manifest)

    def _open(self, manifest: Manifest) -> None:
        self._manifest, self._run = manifest, open_run(self._directory)
        self._told.clear()
        if self._wanted or scalar_series(self._run):
            self._name = chosen_observable(self._run, self._wanted, vectors=True)
            series = self._run[self._name]
            self._stored = series[:: max(1, math.ceil(len(series) / _MOST_SAMPLES))].load()

    def _show_checkpoint(self, manifest: Manifest) -> None:
        try:
            state = open_state(self._directory)[["position", "heading"]]
            stride = math.ceil(state.sizes["particle"] / MOST_PARTICLES)
            state = state.isel(particle=slice(None, None, stride)).load()
        except StorageError:
            # The run may have replaced it meanwhile.
            if read_manifest(self._directory) == manifest:
                raise
            return
        self._show(state.attrs["step"], state.position.values, state.heading.values)

    def _show(self, step: int, position: np.ndarray, heading: np.ndarray) -> None:
        self.step, self._flock = step, Flock(self._run, position, heading)

    def draw(self, found: dict[str, Any], columns: int, rows: int, console: Console) -> list[Text]:
        remarks = [plain_text(self._problem, "yellow")] * bool(self._problem)
        rows -= len(remarks)
        if self._flock is None:
            return [
                *remarks,
                plain_text("there is no state to draw yet", "dim"),
                *self._chart(found, columns, rows),
            ]
        in_color = bool(console.color_system) and not (console.no_color or console.options.ascii_only)
        caption = plain_text(f"step {self.step:,}  ", "bold") + (compass() if in_color else "")
        beside = self._flock.size_within(max(columns - _LEAST_CHART_COLUMNS, 1), rows - 1)
        above = self._flock.size_within(columns, max(rows - 1 - _CHART_ROWS, 1))
        if math.prod(above) > math.prod(beside):
            flock = [caption, *self._flock.draw(*above, in_color)]
            return [*remarks, *flock, *self._chart(found, columns, min(rows - len(flock), 2 * _CHART_ROWS))]
        flock, width = [caption, *self._flock.draw(*beside, in_color)], max(beside[0], len(caption)) + 2
        series = self._chart(found, columns - width, max(len(flock), _CHART_ROWS))
        pairs = zip_longest(flock, series, fillvalue=plain_text(""))
        return [*remarks, *(left + " " * (width - len(left)) + right for left, right in pairs)]

    def _chart(self, found: dict[str, Any], columns: int, rows: int) -> list[Text]:
        if self._name is None:
            return []
        series, clock = self._stored, str(self._stored.dims[0])
        steps, values = series[clock].values, series.values
        if self._preview and (recent := self._preview.series.get(clock)) and self._name in recent.arrays:
            steps = np.concatenate([steps, recent.arrays[clock]])
            values = np.concatenate([values, recent.arrays[self._name]])
        if self._name in found["observables"] and self._problem:
            # A run that cannot be asked still tells its latest value.
            self._told.append((found["step"], found["observables"][self._name]))
            steps, values = np.hstack([[steps, values], np.transpose(self._told)])
        if series.ndim == 1:
            known = values[np.isfinite(values)]
            curves = [Curve("", steps, values)]
            title = f"{self._name} {known[-1]:.4g}" if len(known) else self._name
        else:
            labels, title = series[series.dims[1]].values, self._name
            curves = [Curve(str(label), steps, each) for label, each in zip(labels, values.T, strict=True)]
        y_range = (0, 1) if self._name in _FRACTIONS else None
        return chart(curves, title, "step", (columns, rows), y_range=y_range)
