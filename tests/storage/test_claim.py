import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hpcflock.errors import StorageError
from hpcflock.storage import claim
from hpcflock.storage.claim import Claim, InUse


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


def test_another_host_is_refused_while_it_beats_and_replaced_when_it_stops(tmp_path, monkeypatch):
    foreign, stop = from_another_host(tmp_path), threading.Event()

    def beat():
        while not stop.wait(0.05):
            foreign.touch()

    with ThreadPoolExecutor() as threads:
        threads.submit(beat)
        try:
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
    os.utime(first.path, (time.time() - 100,) * 2)
    monkeypatch.setattr(claim, "_machine", lambda: "elsewhere")
    second = Claim(tmp_path)
    with pytest.raises(StorageError, match="taken over"):
        first.check()
    second.release()
