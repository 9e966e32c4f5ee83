"""The toys of docs/contributing.md, added to a copy of the package as the page says."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hpcflock
from tests.docs.pages import DOCS, ROOT, Reader, blocks

pytestmark = [pytest.mark.slow, pytest.mark.mpi]

# For each list: how it ends or begins, and the module of the toy.
LISTS = {
    "observables/__init__.py": ("        order.Polarization(),", "observables.gyration"),
    "boundaries/__init__.py": (" Disc()", "boundaries.bounce_back"),
    "neighbors/__init__.py": ("    MetricSearch,", "neighbors.chain"),
    "exports/formats.py": ("FORMATS = {", None),
}
MODEL = """
from hpcflock import Model
from hpcflock.rules.neighborhoods import Chain


class Follower(Model):
    speed: float = 0.5

    def neighborhood(self, particles):
        return Chain()

    def contribution(self, me, other):
        return other.heading

    def respond(self, me, total, random):
        me.heading = total.unit(if_zero=me.heading)
        me.move(self.speed * me.heading)
"""
JOB = """
steps = 6
model = {name = "follower.py:Follower"}
system = {box = 6, particles = 300, boundary = "bounce_back"}
record = {observables = ["gyration_radius"], observables_every = 1, costly_every = 1, snapshots_every = 1}
"""


def add_toys(directory):
    shutil.copytree(ROOT / "hpcflock", directory / "hpcflock", ignore=shutil.ignore_patterns("__pycache__"))
    for block in blocks("contributing.md"):
        if block.mark:
            Reader(directory).do(block)
    page = " ".join((DOCS / "contributing.md").read_text().split())
    entries = {path: entry for entry, path in re.findall(r"Add `([^`]+)` to `[A-Z]+` in `(.+?)`", page)}
    for path, (anchor, module) in LISTS.items():
        listing, entry = directory / "hpcflock" / path, entries[path]
        added = f"{anchor}{entry}," if anchor.endswith(("{", ",")) else f"{anchor}, {entry}"
        imported = f"from hpcflock.{module} import {entry.removesuffix('()')}\n" if module else ""
        assert anchor in listing.read_text()
        listing.write_text(imported + listing.read_text().replace(anchor, added, 1))


def test_the_toys_work_together_and_on_two_ranks(tmp_path):
    add_toys(tmp_path)
    (tmp_path / "follower.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    for command in ("run job.toml -o one", "run job.toml -o two --ranks 2", "export one -o one.xyz"):
        result = subprocess.run(
            [sys.executable, "-m", "hpcflock", *command.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert result.returncode == 0, result.stderr
    one, two = (hpcflock.open_run(tmp_path / name).load() for name in ("one", "two"))
    assert one.equals(two)

    position, heading = one.position.values, one.velocity.values / 0.5
    turned = heading[:-1] + np.roll(heading[:-1], 1, axis=1)
    turned /= np.linalg.norm(turned, axis=-1, keepdims=True)
    ends = position[:-1] + 0.5 * turned
    stays = ((ends >= 0) & (ends < 6)).all(axis=-1, keepdims=True)
    assert 0.03 < 1 - stays.mean() < 0.3
    assert heading[1:] == pytest.approx(np.where(stays, turned, -turned), abs=1e-3)
    assert position[1:] == pytest.approx(np.where(stays, ends, position[:-1]), abs=1e-3)
    assert one.gyration_radius.values == pytest.approx(np.sqrt(position.var(axis=1).sum(axis=-1)), abs=1e-5)
    written = (tmp_path / "one.xyz").read_text().splitlines()[-300:]
    assert np.loadtxt(written, usecols=(1, 2)) == pytest.approx(position[-1])
