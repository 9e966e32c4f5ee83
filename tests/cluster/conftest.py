import subprocess

import pytest

from tests.support.commands import wait_until
from tests.support.slurm import queue


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    if left := queue():
        subprocess.run(["scancel", *left], check=True)
        wait_until(lambda: not queue())
