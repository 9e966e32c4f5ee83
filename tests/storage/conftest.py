import pytest

import hpcflock
from tests.support.commands import small_job


@pytest.fixture
def extended(tmp_path):
    """A run with checkpoints at steps 60 and 100."""
    for steps in (60, 100):
        hpcflock.run(small_job(steps), tmp_path / "run")
    return tmp_path / "run"


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    directory = tmp_path_factory.mktemp("unbroken")
    hpcflock.run(small_job(100), directory)
    return directory
