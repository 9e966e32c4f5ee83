import json
import re
import shutil

import pytest

import hpcflock
from hpcflock.errors import StorageError
from tests.support.commands import assert_same_run, call, contents, small_job, write_toml


def truncate(path):
    path.write_bytes(path.read_bytes()[:-40])


def flip(share):
    def alter(path):
        content = bytearray(path.read_bytes())
        content[int(share * len(content))] ^= 1
        path.write_bytes(content)

    return alter


def remove(path):
    path.unlink()


damages = pytest.mark.parametrize("damage", [truncate, flip(0.002), flip(0.6), remove])


@damages
def test_a_damaged_checkpoint_falls_back_to_the_one_before(extended, unbroken, damage):
    damage(extended / "checkpoint-100.h5")
    with pytest.warns(UserWarning, match=r"checkpoint-100\.h5.*step 60"):
        assert hpcflock.load_state(extended).attrs["step"] == 60
    with pytest.warns(UserWarning, match=r"checkpoint-100\.h5.*step 60"):
        hpcflock.run(small_job(100), extended)
    assert_same_run(extended, unbroken)


def test_with_no_checkpoint_left_the_steps_are_taken_again(extended, tmp_path):
    for path in extended.glob("checkpoint-*"):
        path.unlink()
    with pytest.raises(StorageError, match=r"checkpoint-100\.h5.*checkpoint-60\.h5"):
        hpcflock.load_state(extended)
    with pytest.warns(UserWarning, match="from step 0"):
        hpcflock.run(small_job(150), extended)
    hpcflock.run(small_job(150), tmp_path / "unbroken")
    assert_same_run(extended, tmp_path / "unbroken")


@damages
@pytest.mark.parametrize("name", ["output-0-100.h5", "manifest.json"])
def test_damaged_output_is_an_error_that_names_the_file(extended, damage, name):
    damage(extended / name)
    with pytest.raises(StorageError, match=re.escape(name)):
        hpcflock.open_run(extended).load()


@pytest.mark.parametrize("name", ["output-0-100.h5", "manifest.json"])
def test_a_run_that_lost_a_file_is_left_as_it_is(extended, name):
    remove(extended / name)
    before = contents(extended)
    with pytest.raises(StorageError, match=re.escape(name)):
        hpcflock.run(small_job(200), extended)
    assert contents(extended) == before


def test_a_newer_format_is_refused(extended, tmp_path):
    manifest = json.loads((extended / "manifest.json").read_text())
    (extended / "manifest.json").write_text(json.dumps(manifest | {"format_version": 3}))
    result = call("run", write_toml(tmp_path / "job.toml", small_job(200)), "-o", extended)
    assert result.returncode == 2
    assert "format version 3" in result.stderr
    assert "upgrade hpcflock" in result.stderr


def test_a_copy_and_a_moved_directory_resume(tmp_path, unbroken):
    hpcflock.run(small_job(60), tmp_path / "first")
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    (tmp_path / "first").rename(tmp_path / "moved")
    for name in ("copy", "moved"):
        hpcflock.run(small_job(100), tmp_path / name)
        assert_same_run(tmp_path / name, unbroken)
