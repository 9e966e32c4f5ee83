"""Obstacles, against a billiard in NumPy, exact volumes and areas, and the pressure of an ideal gas."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.spatial import cKDTree

import hpcflock
from hpcflock import InputError
from hpcflock.compiler import cache
from hpcflock.job import load_job
from tests.boundaries.test_walls import CHANNEL, VICSEK, Free
from tests.support.engines import engine_for, series_of, state_of

# They overlap one another, a corner of the box and a side.
DISCS = np.array([[5, 5, 5, 2], [7, 5.5, 5, 1], [0.2, 9.9, 0.1, 1.2], [2, 2, 3, 0.6], [5, 0.5, 5, 1]])
PRESSURE = {"observables": ["wall_pressure"]}


def discs(dimensions=2):
    return [{"center": row[:dimensions].tolist(), "radius": row[3]} for row in DISCS]


def drawn_ball(dimensions, pixels, center=5.0, radius=2.5):
    points = (np.moveaxis(np.indices((pixels,) * dimensions), 0, -1) + 0.5) * 10 / pixels
    return np.linalg.norm(points - center, axis=-1) < radius


def gas(obstacles, speed=0.5, particles=3000, **system):
    """All share the kernels of their dimension."""
    system = {"box": 10, "particles": particles, "obstacles": obstacles, **system}
    return engine_for({"name": Free, "speed": speed}, system, record=PRESSURE)


def one_step(engine):
    before = state_of(engine)
    engine.advance(1)
    after = state_of(engine)
    return before, after | {"position": after["position"] + 10 * (after["image"] - before["image"])}


def job_with(obstacles, **system):
    return load_job({"model": VICSEK, "system": {"box": 10, "density": 2, "obstacles": obstacles, **system}})


def billiard(x, n, length, centers, radii, boundary):
    """Where a particle ends, its heading, and how often it bounced."""
    axes = np.eye(len(x))
    walled = np.broadcast_to(np.array(boundary) != "periodic", len(x))
    laps = np.array(list(itertools.product(*([0] if wall else [-20, -10, 0, 10, 20] for wall in walled))))
    centers, radii = (centers + laps[:, None]).reshape(-1, len(x)), np.tile(radii, len(laps))
    for bounces in itertools.count():
        ahead = (centers - x) @ n
        depth = ahead**2 - ((centers - x) ** 2).sum(axis=1) + radii**2
        met = np.where((ahead > 0) & (depth > 0), ahead - np.sqrt(abs(depth)), np.inf)
        hits = [(met.min(), x + min(met.min(), 99) * n - centers[met.argmin()])]
        if boundary == "disc":
            free = np.sqrt(((x - 5) @ n) ** 2 - (x - 5) @ (x - 5) + 25) - (x - 5) @ n
            hits.append((free, x + free * n - 5))
        else:
            hits += [((10 * (n[a] > 0) - x[a]) / n[a], axes[a]) for a in np.flatnonzero(walled & (n != 0))]
        free, normal = min(hits, key=lambda hit: hit[0])
        if free > length:
            return x + length * n, n, bounces
        x, length = x + free * n, length - free
        n = n - 2 * (n @ normal) * normal / (normal @ normal)


@pytest.mark.parametrize("speed", [0.4, 6.0])
@pytest.mark.parametrize(
    ("dimensions", "boundary"),
    [(1, "periodic"), (2, "periodic"), (2, CHANNEL), (2, "disc"), (3, "periodic"), (3, "disc")],
)
def test_discs_make_a_billiard(dimensions, boundary, speed):
    before, after = one_step(gas(discs(dimensions), speed, 1500, dimensions=dimensions, boundary=boundary))
    ends, headings, bounces = zip(
        *(
            billiard(x, n / np.linalg.norm(n), speed, DISCS[:, :dimensions], DISCS[:, 3], boundary)
            for x, n in zip(before["position"], before["heading"], strict=True)
        ),
        strict=True,
    )
    errors = np.maximum(abs(after["position"] - ends), abs(after["heading"] - headings)).max(axis=1)
    assert np.count_nonzero(bounces) > 5
    # Each bounce off a disc magnifies the rounding.
    assert np.median(errors[np.array(bounces) == min(set(bounces) - {0})]) < 2e-5
    assert np.quantile(errors, 0.99) < 1e-3
    assert errors[np.array(bounces) < 2].max(initial=0) < 5e-3


@pytest.mark.filterwarnings("ignore:.*moves are rounded")
@pytest.mark.parametrize("speed", [1e-6, 0.3, 240.0])
def test_nobody_starts_or_ends_in_a_disc(speed):
    rng = np.random.default_rng(1)
    centers, radii = rng.uniform(0, 10, (60, 2)), rng.uniform(0.01, 0.9, 60)
    engine = gas([{"center": c, "radius": r} for c, r in zip(centers, radii, strict=True)], speed, 1000)
    for _ in range(20):
        offsets = (state_of(engine)["position"][:, None] - centers + 5) % 10 - 5
        assert (np.linalg.norm(offsets, axis=2) > radii).all()
        engine.advance(1)


@pytest.mark.parametrize("speed", [0.11, 77.7])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_nobody_passes_a_slanted_wall_of_one_pixel(dimensions, speed):
    mask = np.indices((20,) * dimensions).sum(axis=0) == 10 * dimensions
    engine = gas(mask, speed, 1000, dimensions=dimensions, boundary="reflecting")
    middle = 5.25 * dimensions
    sides = state_of(engine)["position"].sum(axis=1) < middle
    engine.advance(int(300 / speed**0.7))
    assert (sides == (state_of(engine)["position"].sum(axis=1) < middle)).all()
    assert 0.4 < sides.mean() < 0.7


@pytest.mark.parametrize("thickness", [1, 2, 9])
def test_the_outline_of_a_mask_runs_half_way_between_its_pixels(thickness):
    mask = np.zeros((40, 40), bool)
    mask[:thickness] = True
    before, after = one_step(gas(mask, 3.0))
    low, x = thickness / 4, before["position"][:, 0] + 3 * before["heading"][:, 0]
    expected, is_between = np.minimum(np.maximum(x, 2 * low - x), 20 - x), before["position"][:, 0] > 0.01
    assert_allclose(after["position"][is_between, 0], expected[is_between], atol=0.01)


@pytest.mark.parametrize(("dimensions", "pixels"), [(2, 100), (3, 48)])
def test_a_drawn_disc_reflects_like_a_disc(dimensions, pixels):
    before, after = one_step(gas(drawn_ball(dimensions, pixels), 2.0, dimensions=dimensions))
    turns = []
    for x, n, facing in zip(before["position"], before["heading"], after["heading"], strict=True):
        _, expected, bounces = billiard(x, n, 2.0, np.full((1, dimensions), 5), [2.5], "periodic")
        if bounces and facing @ n < 0.99:
            turns.append(np.linalg.norm(facing - expected))
    # The steps of the pixels would give about 0.7.
    assert len(turns) > 80
    assert np.sqrt(np.mean(np.square(turns))) < 0.07


def test_the_volume_and_the_area_of_overlapping_discs():
    pair = [{"center": [9.5, 5], "radius": 2}, {"center": [1.5, 5], "radius": 2}]
    system = job_with(pair, density=100).system
    free = 100 - (16 * math.pi / 3 + 2 * math.sqrt(3))
    assert system.boundary.volume(system.box) == pytest.approx(free, abs=1e-3)
    assert system.particles == round(100 * free)
    assert system.boundary.area(system.box) == pytest.approx(16 * math.pi / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("obstacles", "system", "volume", "area"),
    [
        ([{"center": [0, 0], "radius": 2}], {}, 100 - 4 * math.pi, 4 * math.pi),
        ([{"center": [0, 0], "radius": 2}], {"boundary": "reflecting"}, 100 - math.pi, 36 + math.pi),
        ([{"center": [5, 5], "radius": 2}], {"boundary": "disc"}, 21 * math.pi, 14 * math.pi),
        ([{"center": [1, 2, 3], "radius": 3}], {"dimensions": 3}, 1000 - 36 * math.pi, 36 * math.pi),
        (drawn_ball(2, 200), {}, 100 - 6.25 * math.pi, 5 * math.pi),
        (drawn_ball(2, 200), {"boundary": "disc"}, 18.75 * math.pi, 15 * math.pi),
    ],
)
def test_a_density_counts_the_free_space(obstacles, system, volume, area):
    system = job_with(obstacles, **system).system
    assert system.particles == round(2 * volume)
    assert system.boundary.area(system.box) == pytest.approx(area, rel=3e-3)


@pytest.mark.parametrize(
    ("obstacles", "system"),
    [
        (None, {"boundary": CHANNEL}),
        (None, {"boundary": "disc", "dimensions": 3}),
        (discs(), {}),
        (discs(), {"boundary": "disc"}),
        (drawn_ball(2, 60), {"boundary": "reflecting"}),
        (drawn_ball(3, 24), {"dimensions": 3}),
    ],
)
@pytest.mark.parametrize("speed", [0.4, 13.0])
def test_an_ideal_gas_exerts_its_pressure(obstacles, system, speed):
    engine = gas(obstacles, speed, 4000, **system)
    engine.advance(20 if speed > 1 else 60)
    first, *later = series_of(engine)["wall_pressure"]
    system = engine.job.system
    assert math.isnan(first)
    assert np.mean(later) == pytest.approx(system.density * speed**2 / system.dimensions, rel=0.04)


def test_the_pressure_is_per_unit_of_time_and_covers_its_whole_interval():
    model = {"name": "active_brownian", "speed": 20, "diffusion": 0, "epsilon": 0, "dt": 0.02}
    system = {"box": 10, "particles": 3000, "obstacles": discs()}
    engine = engine_for(model, system, record=PRESSURE | {"costly_every": 50}, initial={"kind": "random"})
    engine.advance(50)
    assert series_of(engine)["wall_pressure"][-1] == pytest.approx(200 * engine.job.system.density, rel=0.04)


def test_obstacles_hide_no_neighbor():
    mask = np.zeros((50, 50), bool)
    mask[::10] = True
    before, after = one_step(gas(mask, 0.0, 500))
    near = cKDTree(before["position"], boxsize=10).query_ball_point(before["position"], 1)
    assert after["count"].tolist() == [sum(each) for each in near]


def test_other_obstacles_compile_nothing():
    gas(discs())
    known = set(cache._loaded)
    gas(discs()[:2], boundary="disc")
    gas(drawn_ball(2, 30), box=[7, 9])
    assert set(cache._loaded) == known


def test_a_random_start_is_even_over_the_free_space():
    position = state_of(gas([{"center": [0, 0], "radius": 4}], 0.0, 20_000))["position"]
    distance = np.linalg.norm((position + 5) % 10 - 5, axis=1)
    assert (distance < 5).mean() == pytest.approx(9 * math.pi / (100 - 16 * math.pi), abs=0.01)
    assert distance.min() > 4


@pytest.mark.parametrize("boundary", ["periodic", "disc"])
def test_a_lattice_leaves_out_the_obstacles(boundary):
    system = {"box": 10, "density": 4, "obstacles": discs(), "boundary": boundary}
    position = state_of(engine_for({"name": Free}, system, record=PRESSURE, initial={"kind": "lattice"}))[
        "position"
    ]
    assert (np.linalg.norm(position[:, None] - DISCS[:, :2], axis=2) > DISCS[:, 3]).all()
    assert cKDTree(position).query(position, 2)[0][:, 1].min() > 0.48


@pytest.mark.parametrize(
    "initial", [{"kind": "droplet", "spacing": 0.5}, {"kind": "ring"}, {"path": "start.csv"}]
)
def test_a_start_in_an_obstacle_is_refused_and_writes_nothing(initial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "start.csv").write_text("x,y,vx,vy\n" + "1,5,1,0\n" * 19 + "9.9,0.1,1,0\n")
    system = {"box": 10, "particles": 20, "obstacles": discs()}
    with pytest.raises(InputError, match="an obstacle"):
        hpcflock.run(
            {"model": {"name": Free}, "system": system, "initial": initial, "record": PRESSURE}, "out"
        )
    assert not (tmp_path / "out").exists()


def test_a_run_is_known_by_the_content_of_its_obstacles(tmp_path):
    mask = drawn_ball(2, 30, center=np.array([3, 6]))
    np.save(tmp_path / "mask.npy", mask)
    Image.fromarray(~mask.T[::-1]).save(tmp_path / "mask.png")
    same = [mask, mask.astype(int).tolist(), tmp_path / "mask.npy", tmp_path / "mask.png"]
    assert len({job_with(each).stream for each in same}) == 1
    assert job_with(discs()).stream == job_with(discs()[::-1]).stream
    others = [mask, mask.T, discs(), discs()[1:], None]
    assert len({job_with(each, density=None, particles=9).stream for each in others}) == len(others)
    assert job_with([]).identity() == job_with(None).identity()
    assert "obstacles" not in job_with([]).to_dict()["system"]
    for each in (mask, discs()):
        assert load_job(job_with(each).to_dict()) == job_with(each)


@pytest.mark.parametrize(
    ("obstacles", "system", "message"),
    [
        (np.ones((4, 4), bool), {}, "no free space"),
        ([{"center": [5, 5], "radius": 8}], {}, "no free space"),
        ([{"center": [5, 5], "radius": 5}], {"boundary": "disc"}, "no free space"),
        (np.zeros((4, 4, 4), bool), {}, r"shape \(4, 4, 4\) in 2 dimensions"),
        (np.full((4, 4), 0.3), {}, "only true and false"),
        (np.full((4, 4), np.nan), {}, "finite"),
        ([[5, 5, 2]], {}, "discs are written as"),
        ("missing.png", {}, "missing.png"),
        (__file__, {}, "neither a .npy file nor a .png"),
        ({"center": [5, 5], "radius": 1}, {}, "a list of discs"),
        ({"shape": [4, 4], "bits": "?"}, {}, "damaged"),
        (True, {}, "a list of discs"),
        ([{"centre": [5, 5], "radius": 1}], {}, "keys center and radius, and has centre"),
        ([{"center": [5, 5], "radius": 0}], {}, "above 0"),
        ([{"center": [5, 5], "radius": 1e-9}], {}, "radius from 1e-07 to 10000"),
        ([{"center": [5, 5], "radius": 1e299}], {}, "radius from"),
        ([{"center": [5, math.nan], "radius": 1}], {}, "finite"),
        ([{"center": [5, 5, 5], "radius": 1}], {}, "3 numbers in 2 dimensions"),
        ([{"center": [5, 12], "radius": 1}], {}, "outside the box"),
        ([{"center": [5, 5], "radius": 1}] * 100_001, {}, "limit is 100,000"),
        (discs(), {"box": None, "particles": 9}, "needs system.box"),
        (discs(), {"box": None, "density": None, "particles": 9, "boundary": "open"}, "need a box"),
    ],
)
def test_wrong_obstacles_are_refused(obstacles, system, message):
    with pytest.raises(InputError, match=f"system.obstacles.*{message}"):
        job_with(obstacles, **system)


def test_a_mask_beyond_the_limit_is_refused(tmp_path):
    np.save(tmp_path / "mask.npy", np.zeros((4097, 4096), bool))
    with pytest.raises(InputError, match="limit is 16,777,216"):
        job_with(tmp_path / "mask.npy")


def test_a_mask_that_seems_transposed_gives_a_warning():
    with pytest.warns(UserWarning, match="transpose"):
        job_with(np.eye(10, 20), box=[20, 10])


def test_a_pressure_needs_something_to_press_on():
    with pytest.raises(InputError, match="wall_pressure needs walls"):
        gas(None)
