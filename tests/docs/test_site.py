"""The manual as a site, its Python reference, and the pages about the project."""

import html
import inspect
import re
import shutil
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import pytest
import yaml

import hpcflock
from hpcflock.cli import COMMANDS
from tests.docs.pages import DOCS, ROOT, blocks

NOT_FOR_USERS = {"hpcflock.Model.parameters", "hpcflock.Grid.changes"}


def members(holder, prefix):
    found = {}
    for name in holder.__all__ if inspect.ismodule(holder) else vars(holder):
        full = f"{prefix}.{name}"
        if name.startswith("_") or full in NOT_FOR_USERS:
            continue
        member = getattr(holder, name)
        if inspect.ismodule(member) or inspect.isclass(member):
            found |= members(member, full)
        if callable(member) or isinstance(member, property):
            found[full] = member
    return found


def public():
    # The methods of the built-in models are those of Model.
    found = members(hpcflock, "hpcflock")
    return {name: each for name, each in found.items() if not re.match(r"hpcflock\.models\.\w+\.", name)}


def build(source, target):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", source, target]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    result = build(DOCS, target := tmp_path_factory.mktemp("site"))
    assert result.returncode == 0, result.stderr
    return target


def test_every_public_name_has_a_docstring():
    # A dataclass makes one up from its signature.
    bare = [
        name
        for name, each in public().items()
        if not each.__doc__ or re.fullmatch(r"\w+\(.*\)", each.__doc__)
    ]
    assert not bare


def test_the_front_page_lists_every_page():
    listed = re.findall(r"^- \[.+?\]\((.+?)\): \w", (DOCS / "index.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "index.md"]) == sorted(path.name for path in DOCS.glob("*.md"))


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hpcflock.__version__


@pytest.mark.parametrize("page", ["architecture.md", "contributing.md"])
def test_the_source_files_that_a_page_names_exist(page):
    sources = [path.as_posix() for part in ("hpcflock", "tests") for path in (ROOT / part).rglob("*.py")]
    sources += [f"/{toy.argument}" for toy in blocks(page) if toy.mark == "file"]
    named = re.findall(r"`([\w/]+\.py)`", (DOCS / page).read_text())
    assert len(named) > 5
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in sources)] == []


@pytest.mark.slow
def test_the_reference_has_every_public_name_and_no_other(site):
    shown = re.findall(r'<dt class="sig sig-object py" id="(.+?)"', (site / "reference.html").read_text())
    assert sorted(shown) == sorted(public())


@pytest.mark.slow
def test_every_command_is_explained(site):
    page = (site / "reference-commands.html").read_text()
    assert re.findall(r"<h2>(\w+)", page) == list(COMMANDS)
    assert "--ranks" in page


@pytest.mark.slow
def test_all_that_a_page_needs_or_links_to_is_in_the_site(site):
    pages = {path: path.read_text() for path in site.rglob("*.html") if "_static" not in path.parts}
    for page, text in pages.items():
        for tag, address in re.findall(r'<(\w+)[^<>]* (?:href|src)="([^"]*)"', text):
            url = urlsplit(html.unescape(address))
            if url.netloc:
                assert tag == "a", f"{page} fetches {address}"
                continue
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            assert target.is_file() and target.is_relative_to(site), f"{page}: {address}"
            assert not url.fragment or f'id="{url.fragment}"' in pages[target], f"{page}: {address}"
    notebook = "analysis/phase_transition.ipynb"
    assert "binder_crossing" in pages[site / f"checkout/{notebook}.html"]
    assert (site / "checkout" / notebook).read_bytes() == (ROOT / notebook).read_bytes()


@pytest.mark.slow
def test_a_broken_link_fails_the_build(tmp_path):
    shutil.copytree(DOCS, docs := tmp_path / "docs", ignore=shutil.ignore_patterns("*.md"))
    broken = ["no-page.md", "other.md#no-anchor", "#nor-here", "../jobs/no-job.toml"]
    links = " ".join(f"[a]({target})" for target in broken)
    (docs / "index.md").write_text(
        f"# Front\n\n{links} ![a](no-picture.png)\n\n## All\n\n- [Other](other.md)\n"
    )
    (docs / "other.md").write_text("# Other\n")
    (docs / "unlisted.md").write_text("# Unlisted\n")
    result = build(docs, tmp_path / "site")
    assert result.returncode == 1
    for cause in ("no-page", "no-anchor", "nor-here", "no-job.toml", "no-picture.png", "unlisted.md"):
        assert cause in result.stderr
