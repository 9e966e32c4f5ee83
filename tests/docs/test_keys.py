"""The manual's tables of keys against the schemas, and the examples of the job file."""

import re
import shlex
import tomllib
from typing import get_args

import numpy as np
import pytest

import hpcflock
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.slurm.site import Site
from hpcflock.job import load_job
from hpcflock.job import schema as run
from hpcflock.models import BUILT_IN
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from tests.docs.key_tables import MARKED, fields_by_table, with_current_tables
from tests.docs.pages import DOCS, Reader, blocks, tables

PAGE = "job-file.md"
JOB = tomllib.loads(blocks(PAGE)[0].code)
REQUIRED, IN_WORDS = "required", "said in words"


def names_in(cell):
    return re.findall(r"`\"?(\w+)\"?`", cell)


def documented(page, section, column="Key"):
    """The default of each key, from the tables that have defaults."""
    rows = [row for table in tables(page, section) for row in table if {column, "Default"} <= row.keys()]
    return {key: value_of(row["Default"]) for row in rows for key in names_in(row[column])}


def value_of(cell):
    try:
        return tomllib.loads(f"value = {cell.strip('`').replace('−', '-')}")["value"]
    except tomllib.TOMLDecodeError:
        return REQUIRED if cell == REQUIRED else IN_WORDS


def declared(schema):
    def default(field):
        if field.is_required():
            return REQUIRED
        return IN_WORDS if field.default in (None, ()) else field.default

    return {key: default(field) for key, field in schema.model_fields.items()}


def test_the_tables_of_keys_are_current():
    pages = [page.read_text() for page in DOCS.glob("*.md")]
    assert pages == list(map(with_current_tables, pages)), "run python -m tests.docs.key_tables"
    marked = {name for page in pages for _, name in MARKED.findall(page)}
    assert marked >= fields_by_table().keys() - {"site"}


def test_the_defaults_of_a_start_file(tmp_path):
    (path := tmp_path / "start.csv").write_text(
        "frame,id,x,y,angle\n0,0,1,1,0.5\n0,1,2,1,1\n1,0,3,1,2\n1,1,4,1,3\n"
    )
    stated = {key: each for key, each in documented(PAGE, "Starting from a file").items() if each != IN_WORDS}
    assert stated.keys() == {"frame", "angle_unit", "tile"}
    left_out, given = (
        load_job(JOB | {"system": {"box": 8}, "initial": {"path": str(path), **keys}})
        for keys in ({}, stated)
    )
    assert (left_out.start.digest, left_out.system) == (given.start.digest, given.system)


def test_the_kinds_of_start():
    kinds = [kind for row in tables(PAGE, "[initial]")[0] for kind in names_in(row["`kind`"])]
    assert kinds == list(get_args(run.Initial.model_fields["kind"].annotation))


def test_the_site_file():
    assert documented("clusters.md", "The site file") == declared(Site) | {"python": IN_WORDS}


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_parameters_of_a_model(name):
    found = documented("models.md", name, "Parameter")
    # A table of variants has a row for each choice, and the default first.
    for row in (row for table in tables("models.md", name) for row in table if row.get("Key")):
        found[row["Key"].strip("`")] = value_of(row["Value"].partition(" (default)")[0])
    assert found == declared(BUILT_IN[name])


def test_the_observables():
    rows = [row for table in tables("observables.md") for row in table if "Name" in row]
    assert sorted(name for row in rows for name in names_in(row["Name"])) == sorted(
        [*OBSERVABLES, *HISTOGRAMS]
    )


def test_the_examples_of_the_job_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(tmp_path)
    for block in blocks(PAGE):
        if (block.language, block.mark) == ("toml", None):
            assert load_campaign(JOB | tomllib.loads(block.code)).points, block
        elif block.mark == "not run":
            for words in map(shlex.split, block.code.splitlines()):
                assert load_job("job.toml", words[6::2]).identity() != load_job("job.toml").identity()
        else:
            reader.do(block)
    assert load_job("job.toml").system.particles == 8192
    before, after = (hpcflock.open_run(f"out/{name}").mean_velocity.values for name in ("small", "back"))
    np.testing.assert_allclose(after[0], -before[-1], atol=1e-6)
