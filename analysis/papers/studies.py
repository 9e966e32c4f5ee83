"""What the papers' notebooks share: getting a study's data, and keeping its figure and numbers."""

import math
from pathlib import Path

import pandas
import xarray
from matplotlib.figure import Figure

import hpcflock

ROOT = Path(__file__).parents[2]
# For the papers' own sizes, drop "reduced" and choose another OUT.
JOBS, OUT = ROOT / "jobs/papers/reduced", ROOT / "out/papers"
RESULTS = Path(__file__).with_name("results")


def study(name: str) -> xarray.Dataset:
    """Makes the runs that are missing, which on two cores takes from seconds to half an hour."""
    return hpcflock.campaign(JOBS / f"{name}.toml", OUT / name, progress=True)


def estimate(result: xarray.Dataset, name: str = "location") -> str:
    value, error = float(result[name]), float(result[f"{name}_error"])
    return "not determined" if math.isnan(value) else f"{value:.4g} ± {error:.2g}"


def keep_table(name: str, summary: xarray.Dataset) -> None:
    shown = [
        key
        for key in ("mean", "mean_error", "binder", "binder_error", "tau", "equilibrated")
        if key in summary
    ]
    summary[shown].to_dataframe().to_csv(RESULTS / f"{name}.csv", float_format="%.5g")


def keep_findings(name: str, figure: Figure, findings: dict[str, str]) -> pandas.Series:
    figure.savefig(RESULTS / f"{name}.png", dpi=75)
    table = pandas.Series(findings, name="value").rename_axis("quantity")
    table.to_csv(RESULTS / f"{name}_findings.csv")
    return table
