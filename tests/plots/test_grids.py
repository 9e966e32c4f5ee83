import numpy as np
import pytest
from matplotlib.figure import Figure

import hpcflock
from hpcflock import plots
from tests.grids.rules import Marking, Reading


def job(rule, box, grids, **parameters):
    record = {"fields_every": 5, "grids": grids}
    system = {"box": box, "particles": 30}
    return {"steps": 7, "model": {"name": rule, **parameters}, "system": system, "record": record}


def test_a_grid_is_drawn_upright_from_a_state_or_a_run(tmp_path):
    run = hpcflock.run(job(Marking, [8, 6], ["scent"], scent={"cell": 0.5, "diffusion": 0.1}), tmp_path)
    state = hpcflock.load_state(tmp_path)
    for data, values, step in [
        (state, state.scent, 7),
        (run, run.scent[1], 5),
        (run.isel(field_frame=0), 0, 0),
    ]:
        ax = plots.grid(data, ax=Figure().add_subplot())
        np.testing.assert_allclose(ax.images[0].get_array().T, values)
        assert (ax.get_xlim(), ax.get_ylim(), ax.get_title()) == ((0, 8), (0, 6), f"step {step}")
    for given, values in ((state, state.scent), (None, run.scent[1])):
        np.testing.assert_allclose(plots.overview(run, state=given).axes[1].images[0].get_array().T, values)
    with pytest.raises(hpcflock.InputError, match="choose from scent"):
        plots.grid(state, "light")
    with pytest.raises(hpcflock.InputError, match=r"record\.grids"):
        plots.grid(state.drop_vars("scent"))


def test_vectors_are_arrows():
    wind = np.broadcast_to([1.0, -2.0], (4, 3, 2))
    data = hpcflock.Simulation(job(Reading, [8, 6], ["wind"], light=[[1]], wind=wind)).observables()
    (arrows,) = plots.grid(data, ax=Figure().add_subplot()).collections
    assert (arrows.U.tolist(), arrows.V.tolist()) == ([1] * 12, [-2] * 12)
