import pytest

from hpcflock.job import load_job
from tests.job.conftest import document  # noqa: F401


@pytest.fixture
def job_from(document):  # noqa: F811
    """The job that starts from a path, with as many particles as it holds."""
    return lambda path, *overrides: load_job(
        document, ["system.density=", f"initial.path={path}", *overrides]
    )
