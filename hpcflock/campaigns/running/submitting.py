"""Moved to hpcflock.campaigns.slurm.submitting."""

from typing import Any

from hpcflock.campaigns.running.bookkeeping import make_index
from hpcflock.campaigns.slurm import submitting


def submit_driver(backlog: Any, *arguments: Any) -> str:
    return submitting.submit_driver(make_index(backlog.protocol), *arguments)
