"""Declaring and calling kernels, as docs/architecture.md shows it."""

import numpy as np
import pytest

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.groups import Group, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.workspace import Workspace
from hpcflock.particles.data import ParticleData, is_ghost
from tests.support.engines import ROOT, engine_for, state_of

VICSEK, SYSTEM = {"name": "vicsek", "speed": 0.5, "eta": 0.3}, {"box": 10, "density": 4}


def test_the_documented_kernel_counts_the_periodic_images(tmp_path):
    manual = (ROOT / "docs/architecture.md").read_text()
    (source := tmp_path / "example.py").write_text(manual.split("```python")[1].split("```")[0])
    names = dict(
        Group=Group,
        Integer=Integer,
        Writes=Writes,
        kernel=kernel,
        ParticleData=ParticleData,
        is_ghost=is_ghost,
    )
    exec(compile(source.read_text(), source, "exec"), names)
    engine = engine_for(VICSEK, SYSTEM)
    at_border = abs(state_of(engine)["position"] - 5) > 4
    engine.swarm.sorted_with_ghosts()
    engine.swarm.workspace.stage(names["count_ghosts"])()
    assert engine.swarm.workspace[names["Tally"]].ghosts == (2 ** at_border.sum(axis=1) - 1).sum()


@kernel
def sets_a_field(rows: ParticleData) -> None:
    rows.count = 0


@kernel
def sets_an_element(rows: ParticleData) -> None:
    rows.keys[0] = 0


@kernel
def sets_while_traced(emit: Emitter, rows: ParticleData) -> None:
    rows.keys[0] = 0


@pytest.mark.parametrize("writer", [sets_a_field, sets_an_element, sets_while_traced])
def test_a_write_that_the_signature_does_not_declare_is_refused(writer):
    with pytest.raises(Exception, match=r"read-only|does not mark with Writes"):
        Workspace(None).stage(writer)


def test_ctrl_c_while_a_step_waits_for_room_leaves_whole_steps(monkeypatch):
    interrupted, unbroken = engine_for(VICSEK, SYSTEM), engine_for(VICSEK, SYSTEM)

    def interrupt(columns):
        if columns.wanted:
            monkeypatch.undo()
            raise KeyboardInterrupt

    monkeypatch.setattr("hpcflock.neighbors.structure_of_arrays.Columns.make_room", interrupt)
    with pytest.raises(KeyboardInterrupt):
        interrupted.advance(5)
    unbroken.advance(interrupted.step)
    np.testing.assert_array_equal(state_of(interrupted)["position"], state_of(unbroken)["position"])
    assert interrupted.step == 1
