import subprocess

import pytest

from tests.support.commands import wait_until
from tests.support.slurm import queue


@pytest.fixture(autouse=True)
def empty_queue(request):
    yield
    if request.node.get_closest_marker("cluster") and (left := queue()):
        subprocess.run(["scancel", *left], check=True)
        wait_until(lambda: not queue())
