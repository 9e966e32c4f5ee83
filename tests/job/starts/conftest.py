import pytest

from hpcflock.job import load_job


@pytest.fixture
def job_from(document):
    """The job that starts from a path, with as many particles as it holds."""
    return lambda path, *overrides: load_job(
        document, ["system.density=", f"initial.path={path}", *overrides]
    )
