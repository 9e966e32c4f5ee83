"""Past each limit of docs/limits.md there is a refusal that names the key or the line."""

import copy
import datetime
import re
from contextlib import suppress

import pytest

import hpcflock
from hpcflock import InputError
from hpcflock.campaigns.protocols import load_campaign
from hpcflock.campaigns.protocols.indexing import make_index
from hpcflock.campaigns.slurm.site import Site, load_site
from hpcflock.job import check_resources, limits, load_job, read_document, read_toml, schema
from hpcflock.models import BUILT_IN
from tests.docs.pages import DOCS
from tests.support.commands import call, write_toml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

JOB = {"model": {"name": "vicsek", "speed": 0.5, "eta": 0.3}, "system": {"density": 2, "box": 8}}
SWEEP = JOB | {"sweep": {"model.eta": [0.1, 0.2]}}
NUMBERS = [
    10**5000,
    10**300,
    10**12 + 39,
    -(10**19),
    1.7e308,
    -1.7e308,
    5e-324,
    0,
    float("inf"),
    float("nan"),
]
TEXTS = ["", "a\0b", "x" * 5000, "9" * 400, "9" * 400 + "G"]
OTHERS = [True, None, datetime.date(2020, 1, 1), [], [[]], [1e308] * 2, range(10**30), {}, {1: 2}]


def changed(document, keys, value):
    table = document = copy.deepcopy(document)
    for key in keys[:-1]:
        table = table.setdefault(key, {})
    table[keys[-1]] = value
    return document


def assert_each_is_taken_or_refused(load, document, *table, keys):
    """Any other error fails the test."""
    load(document)
    for key in keys:
        for value in (*NUMBERS, *TEXTS, *OTHERS):
            with suppress(InputError):
                load(changed(document, (*table, key), value))
        with pytest.raises(InputError):
            load(changed(document, (*table, key), {"no such key": 10**5000}))


def one_run(document):
    check_resources(load_job(document), 1, 1, None)


def campaign(document):
    make_index(load_campaign(document))


def test_every_key_of_a_run(tmp_path):
    (start := tmp_path / "start.csv").write_text("x,y,angle\n1,1,0\n2,2,1\n3,1,2\n")
    assert_each_is_taken_or_refused(one_run, JOB, keys=schema.TopLevel.model_fields)
    for system in (JOB["system"], {"particles": 9, "density": 2}, {"particles": 9, "boundary": "open"}):
        job = JOB | {"system": system}
        assert_each_is_taken_or_refused(one_run, job, "system", keys=schema.SystemTable.model_fields)
    for job in (
        JOB | {"initial": {"kind": "ring"}},
        JOB | {"system": {"box": 8}, "initial": {"path": start}},
    ):
        assert_each_is_taken_or_refused(one_run, job, "initial", keys=schema.Initial.model_fields)
    job = JOB | {"record": {"fields_every": 10}}
    assert_each_is_taken_or_refused(one_run, job, "record", keys=schema.Record.model_fields)
    job = changed(JOB, ("model", "speed"), {"steps": [0, 9], "values": [0.1, 0.2]})
    assert_each_is_taken_or_refused(one_run, job, "model", "speed", keys=["steps", "values", "species"])


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_parameter_of_a_model(name):
    job = changed(BUILT_IN[name].example, ("model", "name"), name)
    assert_each_is_taken_or_refused(one_run, job, "model", keys=["name", *BUILT_IN[name].model_fields])


def test_every_key_of_a_campaign():
    tables = {
        "bisection": {"along": "model.speed", "low": 0.1, "high": 1, "tolerance": 0.1},
        "continuation": {"along": "model.eta"},
        "refinement": {"along": "model.eta", "points": 2},
        "precision": {"error": 0.1, "most_steps": 1000},
    }
    assert_each_is_taken_or_refused(campaign, SWEEP, keys=["replicas", "ranks", "sweep", *tables])
    assert_each_is_taken_or_refused(campaign, SWEEP, "sweep", keys=["together", "seed", "system.box"])
    for name, table in tables.items():
        protocol = load_campaign(job := SWEEP | {name: table})
        keys = (protocol.precision or protocol).Keys.model_fields
        assert_each_is_taken_or_refused(campaign, job, name, keys=keys)
    for key in ("seed", "model.speed"):
        for spacing in ({"step": 1}, {"num": 3}, {"num": 3, "log": True}):
            job = JOB | {"sweep": {key: (span := {"start": 1, "stop": 3} | spacing)}}
            assert_each_is_taken_or_refused(campaign, job, "sweep", key, keys=span)


def test_every_key_of_a_site():
    def load(document):
        site = load_site(read_document(document)[0])
        assert site.memory_bytes / site.cores > 0 and site.nodes * site.cores <= limits.MAX_RANKS

    assert_each_is_taken_or_refused(load, {"walltime": "1:00:00"}, keys=Site.model_fields)


MILLIONS = {"start": 0.1, "stop": 1, "num": 1e7}


def shares(count):
    return {"system": {"particles": 4096, "box": 48, "species": [1 / count] * count}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"sweep": dict.fromkeys(("model.eta", "model.speed", "model.radius"), MILLIONS)},
            "sweep: makes 1,000,000,000,000,000,000,000 runs, and the limit is 10,000,000",
        ),
        (
            {"sweep": {"model.eta": MILLIONS}, "refinement": {"along": "model.eta", "points": 1}},
            "makes 10,000,001 runs",
        ),
        ({"sweep": {"model.eta": MILLIONS | {"stop": 2}}}, "at model.eta = 2.0"),
        ({"sweep": {"seed": range(10**12)}}, "sweep.seed has over 10,000,000 values"),
        (
            {"sweep": {"seed": {"start": 1, "stop": 1e300, "num": 1e7, "log": True}}},
            "must be at least 0 and at most 9,223,372,036,854,775,807",
        ),
        ({"sweep": {"seed": {"start": 1e-300, "stop": 1e300, "num": 3, "log": True}}}, "a factor of 1e308"),
        ({"ranks": 1000000000039}, "ranks = 1000000000039: give a whole number from 1 up to 1,000,000"),
        (shares(2048), "system.species has 2,048 shares, and the limit is 512"),
        (shares(2**17), "has 131,072 shares, and the limit is 65,536"),
    ],
)
def test_what_would_take_hours_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        hpcflock.campaign(SWEEP | change, tmp_path)


def test_many_species_that_are_not_measured_apart_are_taken():
    job = load_job(JOB | shares(2048) | {"record": {"observables": ["polarization"]}})
    assert len(job.system.species_starts) == 2048


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seed = " + "[" * 5000 + "]" * 5000, "line 2 nests lists or tables more than 100 deep"),
        ("seed = " + "{a=" * 5000 + "1" + "}" * 5000, "line 2 nests"),
        ("a." * 10**5 + "a = 1", "line 2 nests"),
        ("seed = " + "9" * 5000, "line 2 has a whole number of more than 308 digits"),
        ("seed = -" + "9_" * 5000 + "9", "line 2 has a whole number"),
        ("seed = 0x" + "f" * 5000, "seed has a whole number"),
    ],
    ids=range(6),
)
def test_text_beyond_the_limits_is_refused_in_a_file_and_in_an_override(tmp_path, line, message):
    (path := tmp_path / "job.toml").write_text(f"steps = 10\n{line}\n")
    with pytest.raises(InputError, match=message):
        load_job(path)
    with pytest.raises(InputError, match=message.removeprefix("line 2 ")):
        load_job(JOB, [line])


def test_texts_comments_and_decimals_may_be_of_any_length(tmp_path):
    long = "[" * 200 + "9" * 400 + ".a" * 200
    (path := tmp_path / "site.toml").write_text(
        f'a = "\\"{long}" # it\'s {long}\nb = \'{long}\'\nc = """\n{long}""""\nd = 0.{"3" * 400}\n'
        f"e = [{'0.5, ' * 400}]"
    )
    assert read_toml(path) == {"a": f'"{long}', "b": long, "c": f'{long}"', "d": 1 / 3, "e": [0.5] * 400}


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("run", ["--ranks", "1000000000039"], "from 1 up to 1,000,000"),
        ("run", ["--ranks", "9" * 5000], "from 1 up to 1,000,000"),
        ("run", ["--set", "seed=" + "[" * 5000], "--set seed: nests"),
        ("run", ["-o", "x" * 5000], "too long for a path"),
        ("campaign", ["--max-time", "9" * 5000 + ":00", "--workers", "0"], "workers = 0"),
    ],
    ids=range(5),
)
def test_the_command_line_exits_with_2(tmp_path, command, options, message):
    result = call(command, write_toml(tmp_path / "job.toml", JOB), "-o", tmp_path / "out", *options)
    assert (result.returncode, message in result.stderr, "Traceback" in result.stderr) == (2, True, False)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("path", [3, None, "a\0b", "x" * 5000], ids=range(4))
def test_what_cannot_be_a_path_is_refused(tmp_path, path):
    for name in ("open_campaign", "open_point", "status", "Simulation", "open_run", "load_state"):
        with pytest.raises(InputError):
            getattr(hpcflock, name)(path)
    for function in (hpcflock.run, hpcflock.campaign):
        for arguments in [(JOB, path), (path, tmp_path)]:
            with pytest.raises(InputError):
                function(*arguments)


def test_the_manual_states_the_limits():
    page = (DOCS / "limits.md").read_text().translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
    stated = {
        "Particles": f"2·10{len(str(limits.MAX_PARTICLES)) - 1}",
        "Steps": f"10{len(str(limits.MAX_STEPS)) - 1}",
        "Runs in a campaign": f"10{len(str(limits.MAX_RUNS)) - 1}",
        "Ranks": f"10{len(str(limits.MAX_RANKS)) - 1}",
        "Species": f"{limits.MAX_SPECIES:,}, or {limits.MAX_SPECIES_APART}",
        "A job or site file": f"{limits.MAX_TOML_BYTES >> 20} MiB",
        "Lists or tables within each other": f"{limits.MAX_NESTING} deep",
        "A whole number": f"{limits.MAX_DIGITS} digits",
    }
    assert [name for name, limit in stated.items() if f"| {name} | {limit}" not in page] == []
