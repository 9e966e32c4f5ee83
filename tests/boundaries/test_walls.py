"""Reflecting walls, against a billiard and against neighbours found by scipy."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.spatial import Delaunay, cKDTree

import hpcflock
from hpcflock import InputError, plots
from hpcflock.job import load_job
from hpcflock.rules import Metric, Nearest, Voronoi
from tests.support.engines import engine_for, engine_on, state_of

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
CHANNEL = ["periodic", "reflecting"]


class Free(hpcflock.Model):
    dimensions: ClassVar = (2, 1, 3)
    state: ClassVar = {"count": "number"}
    speed: float = 0.0
    among: str = "metric"

    def neighborhood(self, particles):
        return {"metric": Metric(1.0), "nearest": Nearest(5), "voronoi": Voronoi()}[self.among]

    def contribution(self, me, other):
        return other.id % 1000

    def respond(self, me, total, random):
        me.count = total
        me.move(self.speed * me.heading)


def one_step(system, **model):
    engine = engine_for({"name": Free, **model}, {"particles": 500, **system})
    before = state_of(engine)
    engine.advance(1)
    return before, state_of(engine)


@pytest.mark.parametrize("speed", [0.3, 41.7])
@pytest.mark.parametrize("boundary", [CHANNEL, ["reflecting"], ["reflecting", "periodic", "reflecting"]])
def test_flat_walls_mirror_the_move_and_the_heading(boundary, speed):
    box, is_wall = np.array([5, 1.5, 3][: len(boundary)]), np.array(boundary) == "reflecting"
    before, after = one_step({"box": list(box), "dimensions": len(box), "boundary": boundary}, speed=speed)
    boxes, inside = np.divmod(before["position"] + speed * before["heading"], box)
    is_mirrored = is_wall & (boxes % 2 == 1)
    assert is_mirrored.any()
    np.testing.assert_allclose(after["position"], np.where(is_mirrored, box - inside, inside), atol=1e-4)
    np.testing.assert_array_equal(after["heading"], np.where(is_mirrored, -1, 1) * before["heading"])
    np.testing.assert_array_equal(after["image"], boxes * ~is_wall)


@pytest.mark.parametrize("speed", [0.3, 9.0])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_disc_is_a_billiard(dimensions, speed):
    before, after = one_step({"box": 4, "dimensions": dimensions, "boundary": "disc"}, speed=speed)
    for x, n, end, facing in zip(
        before["position"] - 2, before["heading"], *map(after.get, ("position", "heading")), strict=True
    ):
        left = speed
        while (free := np.sqrt(max((x @ n) ** 2 - x @ x + 4, 0)) - x @ n) < left:
            x, left = x + free * n, left - free
            n = n - 2 * (n @ x) * x / (x @ x)
            n /= np.linalg.norm(n)
        np.testing.assert_allclose([end - 2, facing], [x + left * n, n], atol=1e-3)


@pytest.mark.parametrize(("dimensions", "particles"), [(2, 1571), (3, 10472)])
def test_a_disc_is_filled_evenly_and_nobody_leaves(dimensions, particles):
    engine = engine_for(
        VICSEK,
        {"box": 20, "density": 5 if dimensions == 2 else 2.5, "dimensions": dimensions, "boundary": "disc"},
    )
    share = (np.linalg.norm(state_of(engine)["position"] - 10, axis=1) / 10) ** dimensions
    assert len(share) == particles
    assert share.mean() == pytest.approx(0.5, abs=0.03)
    engine.advance(200)
    assert np.linalg.norm(state_of(engine)["position"] - 10, axis=1).max() < 10


@pytest.mark.parametrize("among", ["metric", "nearest", "voronoi"])
def test_nobody_is_a_neighbor_through_a_wall(among):
    before, after = one_step({"box": [30, 1.75], "boundary": CHANNEL}, among=among)
    position = before["position"]
    images = np.concatenate([position + np.array([lap, 0]) for lap in (0, -30, 30)])
    if among == "voronoi":
        starts, others = Delaunay(images).vertex_neighbor_vertices
        near = [[one, *others[starts[one] : starts[one + 1]]] for one in range(500)]
    else:
        tree = cKDTree(images)
        near = tree.query_ball_point(position, 1) if among == "metric" else tree.query(position, 6)[1]
    np.testing.assert_array_equal(after["count"], [sum({other % 500 for other in each}) for each in near])


def test_a_particle_on_a_wall_stays_on_its_side():
    job = load_job({"model": VICSEK, "system": {"box": 4, "particles": 1, "boundary": "reflecting"}})
    engine = engine_on(job, {"position": np.array([[4.0, 0.0]]), "heading": np.array([[1.0, 0.0]])})
    np.testing.assert_allclose(state_of(engine)["position"], [[4, 0]], atol=1e-6)


def test_a_list_of_equal_words_names_the_same_run():
    jobs = [
        {"model": VICSEK, "system": {"box": 4, "density": 2, **more}}
        for more in ({}, {"boundary": ["periodic"] * 2})
    ]
    assert load_job(jobs[0]).stream == load_job(jobs[1]).stream


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"boundary": ["periodic", "open"]}, "for each axis"),
        ({"boundary": "walls"}, '"reflecting" or "disc"'),
        ({"boundary": ["reflecting"] * 3}, "3 words in 2 dimensions"),
        ({"boundary": "disc", "box": [4, 5]}, "equal sides"),
    ],
)
def test_a_wrong_boundary_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        load_job({"model": VICSEK, "system": {"box": 4, "density": 2, **system}})


@pytest.mark.parametrize(("boundary", "row"), [("disc", "0.2,0.2"), (CHANNEL, "1,-0.5")])
def test_a_start_beyond_a_wall_is_refused(tmp_path, boundary, row):
    (path := tmp_path / "start.csv").write_text(f"x,y,vx,vy\n2,2,1,0\n{row},1,0\n")
    with pytest.raises(InputError, match=r"particle 1.*beyond a wall"):
        engine_for(VICSEK, {"box": 4, "boundary": boundary}, initial={"path": str(path)})


@pytest.mark.parametrize(
    ("boundary", "lines", "circles"), [(CHANNEL, 2, 0), ("disc", 0, 1), ("periodic", 0, 0)]
)
def test_a_stored_run_shows_its_walls(tmp_path, boundary, lines, circles):
    system, record = {"box": 8, "density": 2, "boundary": boundary}, {"snapshots_every": 5, "fields_every": 5}
    run = hpcflock.run({"steps": 10, "model": VICSEK, "system": system, "record": record}, tmp_path)
    for draw in (plots.snapshot, plots.density_field):
        ax = draw(run)
        assert (len(ax.lines), len(ax.patches)) == (lines, circles)
