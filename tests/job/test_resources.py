import warnings

import pytest

from hpcflock.errors import InputError
from hpcflock.job import check_resources, load_job, resources
from hpcflock.job.memory import control_group_limits


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 10**9)


def test_memory_is_judged_by_this_hosts_share_of_the_particles(document, one_gigabyte):
    job = load_job(document | {"system": {"particles": 10**8, "density": 2}})
    with pytest.raises(InputError, match=r"100,000,000 particles need about 1\d\.\d GB .* 1\.0 GB is avail"):
        check_resources(job, 64, 64, None)
    check_resources(job, 64, 2, None)


def test_rules_that_replicate_gain_nothing_from_more_hosts(document, one_gigabyte):
    document["system"] = {"particles": 10**8, "density": 2}
    job = load_job(document, ["model.neighbors=nearest", "model.k=7"])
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


@pytest.mark.parametrize(
    ("membership", "hierarchy", "file"),
    [("0::/job/step", "", "memory.max"), ("4:memory:/job/step\n3:cpu:/", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, membership, hierarchy, file):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    job = tmp_path / "sys/fs/cgroup" / hierarchy / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / file).write_text("max\n")
    (job / file).write_text("2000000\n")
    assert list(control_group_limits(tmp_path)) == [2_000_000]
