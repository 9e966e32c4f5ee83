"""A user's parameters, observables and state may have names that hpcflock uses too."""

import csv
import json

import gsd.fl
import h5py
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hpcflock
from hpcflock import plots, stats
from hpcflock.exports import export
from hpcflock.report import write_report
from hpcflock.storage import documents
from tests.plots.examples import command

MODEL = """
from hpcflock.models import Vicsek

class Clashing(Vicsek):
    state = {name: "number" for name in ("particles", "density", "box", "particle_box", "height")}
    tau: float = 1.0
    error: float = 1.0
    step: float = 1.0
    particles: float = 1.0
    height: float = 1.0
    value: float = 1.0
    polarization_mean: float = 1.0

    def start(self, me, random):
        me.particles, me.density, me.box, me.particle_box, me.height = 1, 2, 3, 4, 5

    def observe(self, me):
        names = ["mean_velocity_x", "polarization_by_species_0", "height", "bracket_low", "time"]
        return {name: 10 + at + self.tau for at, name in enumerate(names)}
"""
SWEPT = ["tau", "error", "step", "particles", "height", "value", "polarization_mean"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "clashing.py"
    path.write_text(MODEL)
    return {
        "steps": 100,
        "model": {"name": f"{path}:Clashing", "speed": 0.5, "eta": 0.3},
        "system": {"particles": 32, "box": 4, "species": [0.5, 0.5]},
    }


@pytest.fixture(scope="module")
def out(tmp_path_factory, job, client):
    sweep = {f"model.{name}": [2.0, 3.0] for name in SWEPT}
    sweep["together"] = [[f"model.{name}" for name in part] for part in (SWEPT[::2], SWEPT[1::2])]
    hpcflock.campaign(job | {"sweep": sweep}, directory := tmp_path_factory.mktemp("campaign"), client=client)
    return directory


def test_a_parameter_keeps_its_name_until_it_meets_ours(out):
    campaign = hpcflock.open_campaign(out)
    assert campaign.polarization.dims == ("tau", "error", "replica", "step")
    assert {"model_step", "model_particles", "model_height", "value"} < set(campaign.coords)
    assert hpcflock.open_point(out, model_height=3, error=2).height[-1] == 15
    summary = stats.summarize(campaign.polarization, 0).compute()
    assert summary["tau"].dims == ("model_tau", "error")
    xr.testing.assert_equal(summary["susceptibility"], 32 * summary["variance"])
    line = plots.curves(summary, "tau", x="tau", ax=Figure().add_subplot()).lines[0]
    np.testing.assert_array_equal(line.get_xydata().T, [[2, 3], summary["tau"][:, 0]])


def test_an_index_that_calls_a_parameter_particles_is_read_rightly(out, tmp_path):
    stored = documents.decode((out / "campaign.json").read_bytes(), out)
    older = json.loads(json.dumps(stored).replace("model_particles", "particles"))
    (tmp_path / "campaign.json").write_bytes(documents.encode(older))
    (tmp_path / "runs").symlink_to(out / "runs")
    xr.testing.assert_equal(hpcflock.open_campaign(tmp_path), hpcflock.open_campaign(out))


def test_the_table_has_both_columns(out, tmp_path):
    export(out, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        row = next(csv.DictReader(file))
    point = hpcflock.open_point(out, tau=2, error=2)
    expected = {
        "tau": 2,
        "model_polarization_mean": 2,
        "polarization_mean": stats.summarize(point.polarization)["mean"],
        "mean_velocity_x_mean": stats.summarize(point.mean_velocity[:, 0])["mean"],
        "model_mean_velocity_x_mean": 12,
        "polarization_by_species_0_mean": stats.summarize(point.polarization_by_species[:, 0])["mean"],
        "model_polarization_by_species_0_mean": 13,
        "bracket_low_mean": 15,
    }
    assert {name: float(row[name]) for name in expected} == expected


@pytest.mark.slow
def test_the_report_the_picture_and_netcdf_hold_everything(out, tmp_path):
    page = write_report(out, tmp_path / "report.html").read_text()
    for name in ("polarization_by_species_0", "model_polarization_by_species_0", "bracket_low"):
        assert f"<summary>{name}</summary>" in page
    assert "wrote" in command("plot", out, "-o", tmp_path / "sweep.png")
    export(out, tmp_path / "all.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "all.nc"), hpcflock.open_campaign(out))


def test_a_mapped_function_may_give_the_name_of_a_parameter(out):
    mapped = hpcflock.map_points(out, lambda run: stats.summarize(run.height)).compute()
    assert mapped["mean"].sel(model_tau=3).values.tolist() == [[15], [15]]
    numbers = hpcflock.map_points(out, lambda run: 7, tau=2).compute()
    assert (numbers["value"] == 7).all() and numbers["model_value"].values.tolist() == [2, 3]


def test_a_bisection_along_tau(job, tmp_path, client):
    search = {"along": "model.tau", "low": 1.0, "high": 2.0, "tolerance": 0.3}
    search |= {"observable": "height", "threshold": 13.6}
    campaign = hpcflock.campaign(job | {"bisection": search}, tmp_path, client=client)
    assert (campaign["bracket_low"], campaign["bracket_high"]) == (1.5, 1.75)
    assert campaign["model_bracket_low"].max() == 15
    (ax,) = plots.overview(campaign).axes
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[1, 1.5, 1.75, 2], [13, 13.5, 13.75, 14]])


@pytest.mark.filterwarnings("ignore:.*no snapshots")
def test_no_state_is_lost(out, tmp_path):
    directory = hpcflock.open_point(out, tau=2, error=2).attrs["directory"]
    state = hpcflock.load_state(directory)
    assert (state["particles"], state["model_particles"][0], state["density"][0]) == (32, 1, 2)
    assert plots.density_field(state, ax=Figure().add_subplot()).images[0].get_array().mean() == 2
    for suffix in (".h5md", ".gsd"):
        export(directory, tmp_path / f"state{suffix}")
    with h5py.File(tmp_path / "state.h5md") as file:
        names = ["model_particles", "density", "particle_particle_box", "particle_box", "particle_height"]
        assert [file[f"particles/trajectory/{name}/value"][0, 0] for name in names] == [1, 2, 3, 4, 5]
        assert "unit" not in file["observables/time/value"].attrs
    with gsd.fl.open(str(tmp_path / "state.gsd"), "r") as file:
        assert [file.read_chunk(0, f"log/{name}")[0] for name in ("height", "particles/particle_height")] == [
            14,
            5,
        ]
