import warnings

import pytest

from hpcflock.errors import InputError
from hpcflock.job import check_resources, load_job, resources


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 10**9)


def test_memory_is_judged_by_this_hosts_share_of_the_particles(document, one_gigabyte):
    job = load_job(document | {"system": {"particles": 10**8, "density": 2}})
    with pytest.raises(
        InputError, match=r"100,000,000 particles need about [12]\d\.\d GB .* 1\.0 GB is avail"
    ):
        check_resources(job, 64, 64, None)
    check_resources(job, 64, 2, None)


def test_rules_that_replicate_gain_nothing_from_more_hosts(document, one_gigabyte):
    document["system"] = {"particles": 10**8, "density": 2}
    check_resources(load_job(document, ["model.neighbors=nearest", "model.k=7"]), 1000, 1, None)
    job = load_job(document, ["model.neighbors=random", "model.k=7"])
    with pytest.raises(InputError, match="memory"):
        check_resources(job, 1000, 1, None)


def test_a_field_too_fine_for_any_memory_is_refused(document):
    job = load_job(document, ["record.fields_every=10", "record.field_cell=1e-6"])
    with pytest.raises(InputError, match=r"larger record\.field_cell"):
        check_resources(job, 1, 1, None)


def test_too_much_output_is_a_warning_and_nothing_is_written(document, tmp_path):
    directory = tmp_path / "not" / "yet"
    with warnings.catch_warnings(action="error"):
        check_resources(load_job(document, ["record.snapshots_every=1"]), 1, 1, directory)
    with pytest.warns(UserWarning, match=r"about 65\.5 PB.*record\.snapshots_every"):
        check_resources(load_job(document, ["record.snapshots_every=1", "steps=1e12"]), 1, 1, directory)
    assert list(tmp_path.iterdir()) == []
