"""When a process inside a SLURM job must begin its last checkpoint."""

import math
import os

# Seconds since the epoch, on the node's own clock. Our job scripts set it.
STOP_AT = "HPCFLOCK_STOP_AT"
_MARGIN = 60.0


def job_deadline() -> float:
    """As `time.time()` counts. Infinite outside a job."""
    if STOP_AT in os.environ:
        return float(os.environ[STOP_AT])
    return float(os.environ.get("SLURM_JOB_END_TIME", math.inf)) - _MARGIN
