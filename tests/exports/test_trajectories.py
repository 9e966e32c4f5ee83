import tracemalloc

import freud
import gsd.hoomd
import h5py
import MDAnalysis
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hpcflock
from hpcflock.errors import InputError
from hpcflock.exports import export
from hpcflock.exports.gsd_file import write_gsd
from tests.plots.examples import RUNS, command, directory_of, run_of

SHAPES = ["line", "plane", "space", "open"]


def padded(values):
    values = np.asarray(values)
    return np.concatenate([values, np.zeros((*values.shape[:-1], 3 - values.shape[-1]))], -1)


def read_gsd(path):
    with gsd.hoomd.open(path) as trajectory:
        return list(trajectory)


@pytest.mark.parametrize("name", SHAPES)
def test_gsd_reads_back_every_frame_centred_on_the_origin(name, tmp_path):
    command("export", directory_of(name), "-o", tmp_path / "run.gsd")
    run, frames = run_of(name).compute(), read_gsd(tmp_path / "run.gsd")
    middle = np.array(run.attrs.get("box", 0)) / 2
    assert [frame.configuration.step for frame in frames] == list(run.frame)
    for index, frame in enumerate(frames):
        particles, ours = frame.particles, run.isel(frame=index)
        np.testing.assert_allclose(particles.position, padded(ours.position - middle), atol=1e-5)
        np.testing.assert_array_equal(particles.velocity, padded(ours.velocity))
        turned = Rotation.from_quat(np.roll(particles.orientation, -1, axis=1)).apply([1, 0, 0])
        np.testing.assert_allclose(turned, padded(ours.heading), atol=1e-6)
        np.testing.assert_array_equal(
            frame.log["polarization"], run.polarization.reindex(step=[int(ours.frame)])
        )


@pytest.mark.parametrize("name", ["plane", "space"])
def test_freud_unwraps_a_gsd_frame(name, tmp_path):
    export(directory_of(name), tmp_path / "run.gsd")
    frame, last = read_gsd(tmp_path / "run.gsd")[-1], run_of(name).isel(frame=-1)
    system, box = freud.AABBQuery.from_system(frame), np.array(last.attrs["box"])
    assert (system.box.dimensions, system.box.volume) == (len(box), box.prod())
    assert abs(last.image).max() > 0
    unwrapped = system.box.unwrap(system.points, frame.particles.image)
    np.testing.assert_allclose(unwrapped, padded(last.position + (last.image - 0.5) * box), atol=1e-4)


def test_rounding_keeps_gsd_positions_inside_the_box(tmp_path):
    run = run_of("plane").compute()
    run.position[:, 0] = np.nextafter([12, 8], 0)
    write_gsd(run, tmp_path / "run.gsd")
    assert (read_gsd(tmp_path / "run.gsd")[0].particles.position[0, :2] < [6, 4]).all()


def test_in_open_space_no_periodic_image_comes_near(tmp_path):
    export(directory_of("open"), tmp_path / "run.gsd")
    for frame in read_gsd(tmp_path / "run.gsd"):
        position, box = frame.particles.position[:, :2], frame.configuration.box[:2]
        assert (abs(position) < box / 2).all() and (np.ptp(position, axis=0) < box / 2).all()


@pytest.mark.filterwarnings("ignore:there is no reference attributes")
@pytest.mark.parametrize("name", SHAPES)
def test_mdanalysis_reads_back_every_frame(name, tmp_path):
    command("export", directory_of(name), "-o", tmp_path / "run.h5md")
    run = run_of(name).compute()
    box = run.attrs.get("box")
    with MDAnalysis.Universe(str(tmp_path / "run.h5md")).trajectory as trajectory:
        assert [frame.time for frame in trajectory] == list(run.frame)
        for frame in trajectory:
            ours = run.sel(frame=frame.data["step"])
            np.testing.assert_allclose(frame.positions, padded(ours.position), rtol=1e-6)
            np.testing.assert_array_equal(frame.velocities, padded(ours.velocity))
            expected = run.polarization.reindex(step=[int(ours.frame)])
            np.testing.assert_array_equal(frame.data["polarization"], expected)
            assert list(frame.dimensions[: len(box)]) == box if box else frame.dimensions is None


def test_h5md_keeps_full_precision_images_and_the_job(tmp_path):
    export(directory_of("plane"), tmp_path / "run.h5md")
    run = run_of("plane")
    with h5py.File(tmp_path / "run.h5md") as file:
        for name in ("position", "image", "heading"):
            np.testing.assert_array_equal(file[f"particles/trajectory/{name}/value"], padded(run[name]))
        assert list(file["particles/trajectory/box"].attrs["boundary"]) == [b"periodic", b"periodic", b"none"]
        assert file["parameters"].attrs["job"] == run.attrs["job"]


def test_h5md_has_units_as_its_units_module_specifies(tmp_path):
    export(directory_of("plane"), tmp_path / "run.h5md")
    with h5py.File(tmp_path / "run.h5md") as file:
        assert list(file["h5md/modules/units"].attrs["version"]) == [1, 0]
        for path, name, text in [
            ("h5md/modules/units", "system", b"SI"),
            ("h5md/creator", "name", b"hpcflock"),
            ("particles/trajectory/position/value", "unit", b"0.1 nm"),
            ("particles/trajectory/box/edges/value", "unit", b"0.1 nm"),
            ("particles/trajectory/velocity/value", "unit", b"0.1 nm ps-1"),
            ("observables/polarization/time", "unit", b"ps"),
        ]:
            attribute = file[path].attrs.get_id(name)
            assert h5py.check_string_dtype(attribute.dtype) == ("ascii", len(text))
            assert attribute.shape == () and file[path].attrs[name] == text


def test_without_snapshots_the_last_checkpoint_is_exported(tmp_path):
    with pytest.warns(UserWarning, match="only its last checkpoint"):
        export(directory_of("bare"), tmp_path / "run.gsd")
    (frame,) = read_gsd(tmp_path / "run.gsd")
    state = hpcflock.load_state(directory_of("bare"))
    assert frame.configuration.step == 400
    np.testing.assert_allclose(frame.particles.position, padded(state.position - 3), atol=1e-6)


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("long") / "run"
    hpcflock.run(RUNS["large"] | {"steps": 130}, directory)
    return directory


@pytest.mark.parametrize("suffix", [".gsd", ".h5md", ".nc"])
def test_a_long_trajectory_is_never_all_in_memory(suffix, long_run, tmp_path):
    path = tmp_path / f"run{suffix}"
    tracemalloc.start()
    try:
        export(long_run, path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < hpcflock.open_run(long_run).nbytes / 2 < path.stat().st_size
    path.unlink()


def test_bad_requests_are_refused_and_write_nothing(tmp_path):
    with pytest.raises(InputError, match=r"run\.xyz: the name must end in one of \.gsd, \.h5md, \.nc, \.csv"):
        export(directory_of("plane"), tmp_path / "run.xyz")
    with pytest.raises(InputError, match=tmp_path.name):
        export(tmp_path, tmp_path / "run.gsd")
    assert list(tmp_path.iterdir()) == []
