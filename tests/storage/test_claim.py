import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hpcflock.errors import StorageError
from hpcflock.storage import claim
from hpcflock.storage.claim import Claim, InUse, writer_progress
from tests.support.commands import wait_until


def from_another_host(directory):
    path = directory / "claim-0123456789ab-1-1-1-ff"
    path.write_text('{"host": "node7", "pid": 1}')
    return path


def test_one_of_many_gets_the_directory(tmp_path):
    def attempt(_):
        try:
            return Claim(tmp_path)
        except InUse:
            return None

    with ThreadPoolExecutor(4) as threads:
        (winner,) = filter(None, threads.map(attempt, range(4)))
    winner.release()
    assert not list(tmp_path.iterdir())


def test_a_claim_does_not_hold_a_copy(tmp_path):
    (tmp_path / "first").mkdir()
    held = Claim(tmp_path / "first")
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    Claim(tmp_path / "copy").release()
    held.check()
    held.release()
    assert not list((tmp_path / "copy").iterdir())


@pytest.mark.parametrize("lag", [0, 25, 3600, -3600])
def test_another_host_counts_while_it_beats_whatever_its_clock(tmp_path, monkeypatch, lag):
    monkeypatch.setattr(claim, "_lags", {})
    foreign, stop = from_another_host(tmp_path), threading.Event()

    def beat():
        os.utime(foreign, (time.time() - lag,) * 2)

    def keep_beating():
        while not stop.wait(0.05):
            beat()

    beat()
    with ThreadPoolExecutor() as threads:
        threads.submit(keep_beating)
        try:
            assert writer_progress(tmp_path, [foreign.name])
            with pytest.raises(InUse, match="process 1 on node7"):
                Claim(tmp_path)
        finally:
            stop.set()
    monkeypatch.setattr(claim, "PATIENCE", 0.5)
    Claim(tmp_path).release()
    assert not foreign.exists()


def test_a_writer_that_was_taken_for_dead_notices(tmp_path, monkeypatch):
    first = Claim(tmp_path)
    first._released.set()
    monkeypatch.setattr(claim, "_machine", lambda: "elsewhere")
    monkeypatch.setattr(claim, "PATIENCE", 0.1)
    second = Claim(tmp_path)
    with pytest.raises(StorageError, match="taken over"):
        first.check()
    second.release()


def test_a_writer_gives_up_the_directory_with_its_lease(tmp_path, monkeypatch):
    (tmp_path / "lease").touch()
    monkeypatch.setenv(claim.LEASE, str(tmp_path / "lease"))
    monkeypatch.setattr(claim, "HEARTBEAT", 0.01)
    held = Claim(tmp_path)
    held.check()
    (tmp_path / "lease").unlink()
    with pytest.raises(StorageError, match="taken over"):
        held.check()
    wait_until(lambda: not held.path.exists(), 30)
    with pytest.raises(InUse):
        Claim(tmp_path)
