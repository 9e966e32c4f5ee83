"""The recipe of docs/contributing.md: one file, and one entry in a list."""

import re

import pytest
import xarray

import hpcflock
from hpcflock.campaigns.protocols import PROTOCOLS
from hpcflock.job import load_job
from tests.docs.key_tables import with_current_tables
from tests.docs.pages import blocks
from tests.support.campaigns import finished_files, sweep_job

PLAIN = sweep_job({"model.eta": [0.1, 0.3, 0.5, 0.7]}, replicas=1)


@pytest.fixture(autouse=True)
def _listed():
    (toy,) = blocks("contributing.md", "Adding a protocol")
    exec(toy.code, names := {"__name__": "ladder"})
    PROTOCOLS.append(names["Ladder"])
    yield
    PROTOCOLS.remove(names["Ladder"])


def test_it_decides_the_order_and_what_may_change(tmp_path, client):
    # A plain sweep would begin with its longest run, which is the last.
    job = PLAIN | {"sweep": {"steps": [10, 20, 30, 40]}}
    found = hpcflock.campaign(job | {"ladder": {}}, tmp_path / "a", client=client)
    files = finished_files(tmp_path / "a")
    assert [path.stem for path in sorted(files, key=files.get)] == ["run-10", "run-20", "run-30", "run-40"]
    assert found.attrs["protocol"] == "ladder"
    xarray.testing.assert_equal(found, hpcflock.campaign(job, tmp_path / "b", client=client))

    hpcflock.campaign(job | {"ladder": {"width": 3}}, tmp_path / "a", client=client)
    assert finished_files(tmp_path / "a") == files
    with pytest.raises(hpcflock.InputError, match="sweep steps is"):
        hpcflock.campaign(job | {"ladder": {}, "sweep": {"steps": [10]}}, tmp_path / "a", client=client)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ladder": {"width": 0}}, "ladder.width = 0: must be at least 1"),
        ({"ladder": {"wide": 2}}, "did you mean width?"),
        ({"lader": {}}, "did you mean ladder?"),
        ({"ladder": {}, "sweep": {}}, "needs a [sweep]"),
        ({"ladder": {}, "continuation": {"along": "model.eta"}}, "exclude each other"),
    ],
)
def test_its_table_is_checked(tmp_path, change, message):
    with pytest.raises(hpcflock.InputError, match=re.escape(message)):
        hpcflock.campaign(PLAIN | change, tmp_path)


def test_a_single_run_and_the_manual_need_no_change():
    with pytest.raises(hpcflock.InputError, match="`hpcflock campaign`"):
        load_job({"model": PLAIN["model"], "system": PLAIN["system"], "ladder": {}})
    row = "| `width` | 1 | at least 1 | How many points run at a time. |"
    assert row in with_current_tables("<!-- keys: ladder -->\n")
