import base64
import io
import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import hpcflock
from hpcflock.errors import InputError
from hpcflock.report import findings, tables, write_report
from hpcflock.report.tables import with_error
from hpcflock.stats import summarize
from tests.plots.examples import LABELS, command, directory_of, over, partly_failed_campaign, planted, run_of

QUIET_BROWSER = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.pieces = set(), [], []
        self.feed(html)
        self.text = "|".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.pieces.append(data.strip())


def page_of(directory, tmp_path):
    command("report", directory, "-o", tmp_path / "page.html")
    return Page((tmp_path / "page.html").read_text("utf-8"))


def test_a_run_has_progress_warnings_results_parameters_and_provenance(tmp_path):
    page = page_of(directory_of("plane"), tmp_path)
    summary = summarize(run_of("plane").polarization).compute()
    for expected in (
        "A run of vicsek with 150 particles in a periodic box of 12 × 8.",
        "Step 200 of 200.",
        "largest_cluster is too short for a reliable error. Raise steps.",
        f"polarization|{with_error(float(summary['mean']), float(summary.mean_error))}|",
        "|eta|0.3|",
        f"Simulated with|hpcflock {hpcflock.__version__}",
    ):
        assert expected in page.text
    # The flock, three series and three histograms, all inside the page.
    assert len(page.addresses) == 7
    for address in page.addresses:
        content = base64.b64decode(address.removeprefix("data:image/png;base64,"), validate=True)
        assert Image.open(io.BytesIO(content)).width > 700


def test_the_page_goes_into_the_directory_by_default_and_does_no_harm_there(tmp_path):
    directory = shutil.copytree(directory_of("open"), tmp_path / "run")
    assert command("report", directory) == f"wrote {directory / 'report.html'}\n"
    assert "open space (2D)" in (directory / "report.html").read_text("utf-8")
    assert hpcflock.open_run(directory).attrs["step"] == 100


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "grid",
            ["over eta (2) × box (2), with 2 replicas.", "8 of 8 runs done.", "|0.9|6|72|2|", "|eta|swept|"],
        ),
        ("loop", ["A continuation of vicsek", "|down|"]),
        ("search", ["Where polarization crosses 0.5|box|eta from|eta to|4|"]),
    ],
)
def test_a_campaign_lists_its_points(name, expected, tmp_path):
    page = page_of(directory_of(name), tmp_path)
    assert [text for text in expected if text not in page.text] == []


def test_failures_are_shown_and_the_users_text_stays_text(tmp_path):
    page = page_of(partly_failed_campaign(), tmp_path)
    assert "2 of 4 runs done, 2 failed." in page.text
    assert f"Failed at eta = 0, label = {LABELS[1]}, replica = 0" in page.text
    assert "move was not a number" in page.text
    # The mean speed is constant, so only the polarization is drawn.
    assert len(page.addresses) == 1
    assert "<i>odd & 'named'" in page.pieces
    assert not page.tags & {"i", "script", "link"}


def test_a_campaign_without_any_result_still_gets_a_page(tmp_path):
    directory = tmp_path / "campaign"
    shutil.copytree(partly_failed_campaign(), directory, ignore=shutil.ignore_patterns("runs"))
    page = page_of(directory, tmp_path)
    assert "0 of 4 runs done, 4 waiting." in page.text
    assert "There are no samples yet of polarization" in page.text
    assert page.addresses == []


def test_warnings_name_the_points_that_earn_them():
    campaign = planted(over(eta=[0.1, 0.2, 0.3, np.nan]).assign_coords(eta=[0.1, 0.2, 0.3, 0.4]))
    campaign.polarization.loc[{"eta": 0.2, "replica": 1}] += 0.5
    progress = {"kind": "campaign", "runs": 8, "done": 6, "failed": 0, "running": 2, "waiting": 0}
    unfinished, disagreeing = findings.warnings(
        campaign, progress, {"polarization": summarize(campaign.polarization)}
    )
    assert unfinished.startswith("The campaign is not finished")
    assert disagreeing.startswith("polarization has replicas in different states at 1 point (eta = 0.2).")
    text = findings.progress_text(campaign, progress | {"seconds_left": 11_000})
    assert text == "6 of 8 runs done, 2 running; about 3 hours left."


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.75264, 0.00704, "0.7526 ± 0.0070"),
        (12345.6, 234.0, "12350 ± 230"),
        (0.5, 1e-12, "0.5 ± 1.0e-12"),
        (0.123456, np.nan, "0.1235"),
        (np.nan, np.nan, "–"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"page\.pdf: .* must end in \.html"):
        write_report(directory_of("bare"), tmp_path / "page.pdf")


@pytest.mark.system
def test_a_browser_shows_the_curves(tmp_path):
    page, shot = write_report(directory_of("loop"), tmp_path / "page.html"), tmp_path / "shot.png"
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    options = [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1100,1400", f"--screenshot={shot}"]
    subprocess.run(
        ["chromium", *QUIET_BROWSER.split(), *as_root, *options, page.as_uri()], check=True, timeout=120
    )
    pixels = np.asarray(Image.open(shot).convert("RGB"), int)
    # Nothing but the downward branch of the loop has this colour.
    assert (abs(pixels - [0xD9, 0x53, 0x2C]).max(2) < 25).sum() > 100


def test_points_that_missed_their_precision_are_named_with_the_reason(tmp_path):
    page, campaign = (
        page_of(directory_of("precise"), tmp_path),
        hpcflock.open_campaign(directory_of("precise")),
    )
    reason = campaign.unconverged_reason.sel(eta=0.5).compute().item()
    assert "A campaign of vicsek over eta (2), with 1 replica." in page.text
    assert "1 point did not reach the precision" in page.text
    assert reason and f"Points that did not reach their precision|eta|why|0.5|{reason}|" in page.text


def test_a_tau_that_the_samples_do_not_resolve_is_marked():
    (row,) = tables.observables({"polarization": summarize(planted(0.5).polarization)}).rows
    assert row[4].startswith("≤ ")
