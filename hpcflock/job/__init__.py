"""The input of a run: a job file is read, checked and given its defaults, and becomes a `Job`.

Read loading.py first. schema.py has the keys, and limits.py the largest values that they take.
"""

from hpcflock.initial.from_file import read_start
from hpcflock.job.document import read_document
from hpcflock.job.identity import check_same_run
from hpcflock.job.loading import load_job, resolve_job
from hpcflock.job.resolved import Job
from hpcflock.job.resources import check_resources
from hpcflock.job.toml import read_toml
from hpcflock.job.validation import validate

__all__ = [
    "Job",
    "check_resources",
    "check_same_run",
    "load_job",
    "read_document",
    "read_start",
    "read_toml",
    "resolve_job",
    "validate",
]
