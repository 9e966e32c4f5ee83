import codecs

import pytest

from hpcflock.errors import InputError
from hpcflock.job import load_job, read_document, read_toml

CLEAN = """\
# Czirók's ±η is not in every code page, but this is: été
steps = 1000000
[model]
name = "vicsek"
speed = 0.5
eta = 0.3
[system]
density = 2.0
box = 32
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252", "replace"),
        f"# Стая ЃЌ\n{CLEAN}".encode("cp1251", "replace"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" = ", "\xa0=\xa0").encode(),
        CLEAN.replace("1000000", "1e6").encode(),
        CLEAN.replace("32", "[32.0, 32]").encode(),
    ],
    ids=lambda saved: None if isinstance(saved, str) else f"{len(saved)} bytes",
)
def test_however_it_was_saved_it_is_the_same_job(tmp_path, saved):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "saved.toml").write_bytes(saved)
    job = load_job(tmp_path / "saved.toml")
    assert job == load_job(tmp_path / "clean.toml")
    assert repr(job.steps) == "1000000"


def test_a_guessed_code_page_is_announced_where_it_matters(tmp_path):
    (tmp_path / "site.toml").write_bytes('account = "été"'.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_toml(tmp_path / "site.toml") == {"account": "été"}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("eta = 0,3", "decimals with a point"),
        ("eta = .3", "digit on both sides"),
        ("steps = 10^6", "1e6"),
        ("name = vicsek", "in quotes"),
        ("name = “vicsek”", "plain quotes"),
        ('path = "C:\\Users\\start.csv"', "single quotes"),
        ("eta: 0.3", "equals sign"),
        ("log = True", "lower case"),
        ("seed = 2", "given twice"),
        ("box = [1, 2", "Unclosed array"),
    ],
)
def test_a_syntax_error_names_line_and_cause(tmp_path, line, remedy):
    (tmp_path / "job.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"job\.toml: line 2 .*{remedy}"):
        read_toml(tmp_path / "job.toml")


def test_what_is_no_job_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "huge").write_bytes(b"#" * (17 << 20))
    for name, cause in [
        ("absent", "No such file"),
        ("", "directory"),
        ("binary", "text"),
        ("huge", "16 MiB"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_toml(tmp_path / name)


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("model.eta=0.4", {"model": {"eta": 0.4}}),
        (" model.noise = ball ", {"model": {"noise": "ball"}}),
        ('model.noise="ball"', {"model": {"noise": "ball"}}),
        ("system.box=[64, 8]", {"system": {"box": [64, 8]}}),
        ("record.observables=[a,b]", {"record": {"observables": ["a", "b"]}}),
        ("initial.path=a=b.csv", {"initial": {"path": "a=b.csv"}}),
        ('sweep."model.eta"=[1]', {"sweep": {"model.eta": [1]}}),
        ("sweep.model.eta.num=5", {"sweep": {"model.eta": {"num": 5}}}),
    ],
)
def test_overrides(override, expected):
    assert read_document({}, [override])[0] == expected


@pytest.mark.parametrize("override", ["model.eta", "=1", "seed.x=1", "steps="])
def test_a_malformed_override_is_quoted(override):
    with pytest.raises(InputError, match=f"--set {override}: "):
        read_document({"seed": 1}, [override])
