"""Small runs and campaigns for the tests of pictures, exports and reports."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import hpcflock
from hpcflock.cli import app
from hpcflock.errors import HpcflockError

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
SMALL = {"steps": 400, "model": VICSEK, "system": {"density": 2, "box": 6}}
RUNS = {
    "plane": {
        "steps": 200,
        "model": VICSEK,
        "system": {"particles": 150, "box": [12, 8]},
        "record": {
            "observables": ["polarization", "mean_velocity", "largest_cluster"],
            "costly_every": 100,
            "snapshots_every": 50,
            "fields_every": 100,
            "field_cell": 2,
            "histograms": ["cluster_size", "speed", "speed_neighbors"],
            "histograms_every": 100,
        },
    },
    "bare": SMALL,
    "large": {
        "steps": 2,
        "model": VICSEK,
        "system": {"particles": 60_000, "box": [400, 100]},
        "record": {"snapshots_every": 1},
    },
    "space": {
        "steps": 30,
        "model": VICSEK,
        "system": {"particles": 100, "box": [6, 5, 4]},
        "record": {"snapshots_every": 15, "fields_every": 30, "field_cell": 1},
    },
    "line": {
        "steps": 100,
        "model": {"name": "czirok_1d", "eta": 2.0},
        "system": {"particles": 80, "box": 40},
        "record": {"snapshots_every": 25, "fields_every": 10, "field_cell": 2},
    },
    "open": {
        "steps": 100,
        "model": VICSEK,
        "system": {"particles": 40, "boundary": "open"},
        "initial": {"kind": "droplet"},
        "record": {"snapshots_every": 50},
    },
}


# Text that HTML, matplotlib and spreadsheets would each take for something else.
LABELS = ["=1+1", "<i>$^^$</i>"]
FRAGILE_MODEL = """
from hpcflock.models.vicsek import Vicsek

class Fragile(Vicsek):
    label: str = ""

    def respond(self, me, total, random):
        me.heading = random.turned(total.unit(me.heading), 3 * self.eta)
        me.move(self.speed * me.heading * (self.eta / self.eta))
"""
CAMPAIGNS = {
    "grid": SMALL | {"replicas": 2, "sweep": {"model.eta": [0.1, 0.9], "system.box": [4, 6]}},
    "precise": SMALL
    | {
        "sweep": {"model.eta": [0.0, 0.5]},
        "initial": {"kind": "ordered"},
        "record": {"observables_every": 1, "histograms": ["speed"]},
        "precision": {"error": 1e-4, "most_steps": 800},
    },
    "loop": SMALL | {"sweep": {"model.eta": [0.1, 0.5, 0.9]}, "continuation": {"along": "model.eta"}},
    "search": SMALL
    | {
        "sweep": {"system.box": [4, 6]},
        "bisection": {"along": "model.eta", "low": 0.0, "high": 1.0, "tolerance": 0.25},
    },
}


@cache
def _home():
    home = tempfile.mkdtemp(prefix="hpcflock-examples-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    return Path(home)


@cache
def directory_of(name):
    """Made once, and not to be changed."""
    if name in RUNS:
        hpcflock.run(RUNS[name], _home() / name)
    else:
        hpcflock.campaign(CAMPAIGNS[name], _home() / name, workers=1)
    return _home() / name


@cache
def partly_failed_campaign():
    """Its runs without noise divide by zero."""
    directory, model = _home() / "<i>odd & 'named'", _home() / "<i>.py"
    model.write_text(FRAGILE_MODEL)
    job = SMALL | {
        "model": VICSEK | {"name": f"{model}:Fragile"},
        "sweep": {"model.eta": [0.0, 0.2], "model.label": LABELS},
    }
    with pytest.raises(HpcflockError, match="failed"):
        hpcflock.campaign(job, directory, workers=1)
    return directory


def run_of(name):
    return hpcflock.open_run(directory_of(name))


def command(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


def planted(means, protocol="grid", **attrs):
    """A campaign whose polarization scatters about these means."""
    shape = xr.DataArray(np.zeros((2, 400)), {"replica": [0, 1], "step": np.arange(400) * 10})
    series = means + shape
    series += np.random.default_rng(1).normal(0, 0.01, series.shape)
    campaign = xr.Dataset({"polarization": series}, attrs={"model": "vicsek", "protocol": protocol, **attrs})
    return campaign if "particles" in campaign.coords else campaign.assign_coords(particles=100)


def over(**labels):
    ((name, values),) = labels.items()
    return xr.DataArray(values, {name: values})
