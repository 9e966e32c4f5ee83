"""Kills a run before its first file operation, then a new one before its second, and so on.

Each directory must then open, hold what was committed, and resume to the unbroken run.
"""

import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.runs.runner import Runner
from hpcflock.storage.manifest import CHECKPOINT, find_manifest
from hpcflock.storage.reading import latest_state, read_rows
from tests.measuring.jobs import job_with
from tests.support.commands import small_job

FILE_OPERATIONS = {"open", "os.rename", "os.remove", "os.mkdir", "os.truncate"}
MEASURING = "measuring" in sys.argv
root, packed = Path(sys.argv[1]), sys.argv[2] == "packed"


def run(directory, steps):
    # With so short an interval, every step after the first stretch of 48 is a commit.
    job = small_job(steps, box=32, snapshots_every=7, checkpoint_minutes=1e-9)
    if MEASURING:
        job |= job_with(
            "near", "own", steps=48 if steps < 50 else 60, stop={"observable": "near_now", "above": 48}
        )
        job["measure"]["own"] |= {"after": 49, "every": 1}
    Runner(load_job(job), directory, Communicator(), packed=packed).run(lambda: False)


def stored(directory):
    manifest = find_manifest(directory)
    names = [name for name in manifest.variables if not name.startswith(CHECKPOINT)] if manifest else []
    return {name: read_rows(directory, manifest, name, slice(None)) for name in names}


def is_killed_at(operation, directory):
    child = os.fork()
    if child == 0:
        counter = itertools.count()

        def kill_on_time(event, arguments):
            if event in FILE_OPERATIONS and str(root) in str(arguments[0]) and next(counter) == operation:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(kill_on_time)
        run(directory, 49)
        run(directory, 50)
        os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


run(root / "unbroken", 50)
whole, final_state = stored(root / "unbroken"), latest_state(root / "unbroken", slice(None))[2]
most_committed = -1
for operation in itertools.count(step=11 if MEASURING else 1):
    directory = root / f"killed-{operation}"
    if not is_killed_at(operation, directory):
        break
    manifest = find_manifest(directory)
    assert manifest or packed or not directory.exists()
    assert (manifest.step if manifest else -1) >= most_committed
    most_committed = manifest.step if manifest else -1
    for name, values in stored(directory).items():
        np.testing.assert_array_equal(values, whole[name][: len(values)])
    run(directory, 50)
    np.testing.assert_equal(stored(directory), whole)
    np.testing.assert_equal(latest_state(directory, slice(None))[2], final_state)
print(operation, most_committed)
