"""Schedules, values for each species and matrices: on the command line, and in sweeps."""

import pytest
import xarray as xr

from hpcflock import InputError
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.stored.labels import labels, positions
from hpcflock.job import load_job
from hpcflock.stats._sizes import as_numbers

RAMP = {"steps": [0, 10], "values": [0.1, 0.2]}
MODEL = {"name": "vicsek", "speed": 0.5, "eta": RAMP}
JOB = {"steps": 10, "model": MODEL, "system": {"box": 8, "density": 2, "species": [0.5, 0.5]}}


@pytest.mark.parametrize(
    ("override", "model"),
    [
        ("model.eta=0.3", {"eta": 0.3}),
        ("model.eta.values=[0.3,0.4]", {"eta": RAMP | {"values": [0.3, 0.4]}}),
        ("model.speed={steps=[0,10],values=[0.1,0.2]}", {"speed": RAMP}),
        ("model.speed={species=[1,{steps=[0,10],values=[0.1,0.2]}]}", {"speed": {"species": [1, RAMP]}}),
        ("model.coupling=[[1,0.5],[-0.5,1]]", {"coupling": [[1, 0.5], [-0.5, 1]]}),
        ("model.coupling=[[1,.5], [-.5,1]]", {"coupling": [[1, 0.5], [-0.5, 1]]}),
    ],
)
def test_an_override_names_the_same_run_as_the_file_would(override, model):
    expected = load_job(JOB | {"model": MODEL | model}).identity()
    assert load_job(JOB, [override]).identity() == expected != load_job(JOB).identity()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.eta={steps:[0,10],values:[0.1,0.2]}", "write a table as in TOML"),
        ("model.coupling=[[1,0],[0,1]", "brackets do not pair up"),
        ("model.speed.species=[0.1,0.2]", "set it as a whole"),
    ],
)
def test_a_malformed_override_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_job(JOB, [override])


@pytest.mark.parametrize(
    ("sweep", "overrides", "message"),
    [
        ({"model.eta": [0.1, 0.2]}, ["model.eta.values=[0.3,0.4]"], "has no effect"),
        ({"model.eta.values": [[0.3, 0.4]]}, [], 'vary "model.eta" as a whole'),
        ({"model.eta": RAMP}, [], "give a list of such"),
    ],
)
def test_a_sweep_takes_such_values_whole(sweep, overrides, message):
    with pytest.raises(InputError, match=message):
        load_campaign(JOB | {"sweep": sweep}, overrides)


def test_swept_values_have_short_labels_and_shares_are_no_size():
    values = [RAMP, 0.3, {"species": [0.5, RAMP]}]
    assert labels(values) == ["0.1@0,0.2@10", "0.3", "0.5|0.1@0,0.2@10"]
    assert positions(RAMP, values) == positions("0.1@0,0.2@10", values) == [0]
    assert as_numbers(xr.DataArray(labels([[0.9, 0.1], [0.1, 0.9]]), name="species")) is None


def test_a_species_too_slow_for_the_number_format_is_warned_of():
    with pytest.warns(UserWarning, match="stand still"):
        load_job(JOB, ["model.speed={species=[1e-9,1]}"])
