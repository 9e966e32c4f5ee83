"""A run and a campaign of own models, as 65f188e stored them. Never change these files."""

import shutil

import pytest
import xarray

import hpcflock
from tests.released.cases import HERE

STORED = HERE / "stored"


def test_the_run_opens_whole():
    run, state = hpcflock.open_run(STORED / "run").load(), hpcflock.load_state(STORED / "run")
    assert run.attrs["boundary"] == ["periodic", "reflecting"]
    assert run.species.values.tolist() == [0] * 9 + [1] * 3
    xarray.testing.assert_equal(run.drift[-1].drop_vars("frame"), state.drift)
    assert run.height[-1].item() == pytest.approx(state.position[:, 1].mean().item(), rel=1e-6)
    assert run.speed_neighbors_histogram[-1].sum() == 12


@pytest.mark.parametrize(("name", "make"), [("run", hpcflock.run), ("campaign", hpcflock.campaign)])
def test_both_are_extended_as_if_made_today(tmp_path, name, make):
    longer = tmp_path / "longer.toml"
    text = (STORED / f"{name}.toml").read_text().replace("steps = 20", "steps = 40")
    longer.write_text(text.replace("..", str(HERE)))
    shutil.copytree(STORED / name, tmp_path / "old")
    xarray.testing.assert_equal(make(longer, tmp_path / "old"), make(longer, tmp_path / "new"))
    if name == "campaign":
        assert {path.name for path in (tmp_path / "old").glob("runs/*/*")} == {
            path.name for path in (STORED / name).glob("runs/*/*")
        }
