"""Files in the layouts that HOOMD-blue 7.2, OVITO 3.17 and LAMMPS write, and that H5MD 1.1 allows."""

import gsd.fl
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock import InputError, open_trajectory, stats
from tests.readers.flock import SIX, assert_particles, dump_frame, rows, scattered, start_from, unit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WALKERS = scattered(20, 10)
# Straight ahead, through a box of side 10 several times.
PATHS = WALKERS[:, :2] + np.arange(30)[:, None, None] * unit(WALKERS[:, 2])


def assert_displacement(tracks):
    expected = stats.particle_displacement(open_trajectory({"position": PATHS}))
    assert_allclose(stats.particle_displacement(tracks).mean_square, expected.mean_square, rtol=1e-4)


def write_like_hoomd(path, with_images, **first_frame):
    with gsd.fl.open(str(path), "w", "HOOMD-blue 7.2.0", "hoomd", [1, 4]) as file:
        for step, position in enumerate(np.pad(PATHS, [(0, 0), (0, 0), (0, 1)])):
            file.write_chunk("configuration/step", np.array([step], np.uint64))
            file.write_chunk("configuration/box", np.array([10, 10, 0, 0, 0, 0], np.float32))
            file.write_chunk("particles/N", np.array([20], np.uint32))
            file.write_chunk("particles/position", (position % 10 - [5, 5, 0]).astype(np.float32))
            if step in with_images:
                file.write_chunk("particles/image", (position // 10 + 1).astype(np.int32))
            for name, value in first_frame.items() if not step else ():
                file.write_chunk(f"particles/{name}", np.tile(np.float32(value), (20, 1)))
            file.end_frame()
    return path


@pytest.mark.parametrize("with_images", [[0], [], range(30), [0, *range(15, 30)], range(15)], ids=range(5))
def test_gsd_images_count_only_if_they_are_kept_up(tmp_path, with_images):
    tracks = open_trajectory(write_like_hoomd(tmp_path / "a.gsd", with_images))
    assert ("image" in tracks) == (len(with_images) == 30)
    assert_allclose(tracks.mean_speed, 1, rtol=1e-5)
    assert_displacement(tracks)


def test_images_that_a_converter_has_copied_to_every_frame(saved):
    frames = (np.pad(each * 2 % 20, [(0, 0), (0, 1)]) for each in PATHS)
    text = "".join(dump_frame(t, each, "id x y ix iy", "{i} {x} {y} {i} 0") for t, each in enumerate(frames))
    tracks = open_trajectory(saved(text))
    assert "image" not in tracks
    assert_allclose(tracks.mean_speed, 2)


@pytest.mark.parametrize("stale", [{"velocity": [3, 0, 0]}, {"orientation": [0, 0, 0, 1]}])
def test_gsd_directions_that_hoomd_wrote_only_once(tmp_path, stale):
    with pytest.warns(UserWarning, match="only its first frame has .* dynamic"):
        tracks = open_trajectory(write_like_hoomd(tmp_path / "a.gsd", [0], **stale))
    assert_allclose(tracks.heading[-1], unit(WALKERS[:, 2]), atol=1e-5)


@pytest.mark.parametrize("low", [-5, -3, 100])
@pytest.mark.parametrize("extended", [False, True])
def test_xyz_does_not_say_where_its_box_begins(saved, low, extended):
    title = 'Timestep={} pbc="T T T" Lattice="10 0 0 0 10 0 0 0 1" Properties=species:S:1:pos:R:3'
    title = title if extended else " Atoms. Timestep: {}"
    frames = (rows("1 {x} {y} 0", np.pad(each % 10 + low, [(0, 0), (0, 1)])) for each in PATHS)
    path = saved("".join(f"20\n{title.format(step)}\n{body}" for step, body in enumerate(frames)), "a.xyz")
    assert_displacement(open_trajectory(path, box=None if extended else 10))


def test_ovito_puts_the_real_part_of_a_quaternion_last(saved):
    half = SIX / [1, 1, 2]
    title = 'Lattice="20 0 0 0 20 0 0 0 1" Properties=species:S:1:pos:R:3:orientation:R:4:map_shift:I:3'
    path = saved(f"6\n{title}\n" + rows("A {x} {y} 0.0 0.0 0.0 {v} {u} {i} -1 0", half))
    assert_particles(start_from(path))
    assert_array_equal(open_trajectory(path).image[0, 2], [2, -1])
    names = "Position.X,Position.Y,Orientation.X,Orientation.Y,Orientation.Z,Orientation.W\n"
    assert_particles(start_from(saved(names + rows("{x},{y},0,0,{v},{u}", half))))


def test_a_dump_with_edges_and_an_origin(saved):
    def text(tilt):
        plain = dump_frame(particles=SIX - [5, 7, 0], walls="abc origin pp pp pp")
        return plain.replace(
            "0 20\n0 20\n-0.5 0.5", f"20.0 0.0 0.0 -5.0\n{tilt} 24.0 0.0 -7.0\n0.0 0.0 1.0 0.0"
        )

    assert_particles(start_from(saved(text(0.0)), {}))
    assert open_trajectory(saved(text(0.0))).attrs["box"] == [20, 24]
    with pytest.raises(InputError, match="line 6: the box is skewed"):
        open_trajectory(saved(text(2.0)))


def write_h5md(path, position, ids=None, fill=None, edges=(10, 10), boundary=("periodic", "periodic")):
    with h5py.File(path, "w") as file:
        file.create_group("h5md")
        group = file.create_group("particles/all")
        group["position/value"], group["position/step"] = position, np.arange(len(position))
        group["box/edges"] = np.array(edges, float)
        group["box"].attrs["boundary"] = np.array(boundary, "S")
        if ids is not None:
            group.create_dataset("id/value", data=ids, fillvalue=fill)
            group["id/step"] = group["position/step"]
    return path


@pytest.mark.parametrize(
    ("dtype", "fill", "is_defined"),
    [("i4", 0, True), ("u4", 2**32 - 1, True), ("u8", 2**64 - 1, False), ("i8", 99, True), ("i4", -1, False)],
)
def test_h5md_places_that_no_particle_takes(tmp_path, dtype, fill, is_defined):
    ids = np.array([[1, fill, 2, fill], [2, 1, fill, fill], [fill, fill, fill, 2]], dtype)
    position = np.where(
        (ids == ids[0, 1])[..., None], 0, ids[..., None] + np.arange(3)[:, None, None] * [0.5, 0]
    )
    path = write_h5md(tmp_path / "a.h5", position, ids, ids[0, 1] if is_defined else None)
    tracks = open_trajectory(path)
    assert (tracks.particle.values.tolist(), tracks.particles.item()) == ([1, 2], 2)
    assert_allclose(tracks.position[..., 0], [[1, 2], [1.5, 2.5], [np.nan, 3]])
    assert start_from(path, {}, frame=1)["position"].tolist() == [[1.5, 1], [2.5, 2]]


def test_h5md_has_an_id_of_zero_unless_that_is_the_fill_value(tmp_path):
    path = write_h5md(tmp_path / "a.h5", PATHS[:2, :2], np.array([[0, 1], [0, 1]]))
    assert open_trajectory(path).particle.values.tolist() == [0, 1]


@pytest.mark.parametrize("edges", [[10, 0], [10, np.nan], [[10, 0], [1, 0]]])
def test_h5md_edges_of_an_axis_without_a_boundary_are_placeholders(tmp_path, edges):
    position = np.stack([PATHS[..., 0] % 10, PATHS[..., 1] + 40], axis=-1)
    tracks = open_trajectory(
        write_h5md(tmp_path / "a.h5", position, edges=edges, boundary=["periodic", "none"])
    )
    assert_array_equal(tracks.position, position)
    assert tracks.attrs["box"] == [10, position[..., 1].max()]
    assert_displacement(tracks)


def test_sizes_that_a_file_only_claims_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("h5md")
        file.create_dataset("particles/all/position/value", (10**12, 5, 2), float, chunks=(1, 5, 2))
    with pytest.raises(InputError, match="the most are 10,000,000"):
        open_trajectory(tmp_path / "a.h5")
    with gsd.fl.open(str(tmp_path / "a.gsd"), "w", "test", "hoomd", [1, 4]) as file:
        file.write_chunk("particles/N", np.array([4 * 10**9], np.uint32))
        file.end_frame()
    with pytest.raises(InputError, match="but not their positions"):
        open_trajectory(tmp_path / "a.gsd")
