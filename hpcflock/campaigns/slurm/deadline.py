"""When a process inside a SLURM job must begin its last checkpoint."""

import math
import os
import time
from functools import cache

from hpcflock.campaigns.slurm.commands import call
from hpcflock.campaigns.slurm.site import walltime_seconds
from hpcflock.errors import HpcflockError

# Seconds since the epoch, on the node's own clock. Our job scripts set it.
STOP_AT = "HPCFLOCK_STOP_AT"
_MARGIN = 60.0


def job_deadline() -> float:
    """As `time.time()` counts. Infinite outside a job."""
    if STOP_AT in os.environ:
        return float(os.environ[STOP_AT])
    if "SLURM_JOB_END_TIME" in os.environ:
        end = float(os.environ["SLURM_JOB_END_TIME"])
        walltime = end - float(os.environ.get("SLURM_JOB_START_TIME", 0))
    else:
        end, walltime = _ask_slurm(os.environ.get("SLURM_JOB_ID"))
    return end - min(_MARGIN, walltime / 3)


@cache
def _ask_slurm(job: str | None) -> tuple[float, float]:
    """The job's end and its walltime, which SLURM before 23.02 does not put into the environment."""
    try:
        answer = call("squeue", "--noheader", f"--jobs={job}", "--format=%L %l") if job else ""
        left, walltime = map(walltime_seconds, answer.split())
    except (HpcflockError, ValueError):
        # Without a limit, the answer is a word.
        return math.inf, math.inf
    return time.time() + left, walltime
