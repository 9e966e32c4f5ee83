"""The last act of a job in a chain whose command has not finished: going on, if that can help.

Scripts that wait in a queue name this module and its arguments, so neither may change.
"""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

from hpcflock.campaigns.slurm.commands import Refused, call
from hpcflock.campaigns.slurm.requeuing import PROGRESS, add_to_chain
from hpcflock.campaigns.stored.index import is_campaign
from hpcflock.campaigns.stored.status import status
from hpcflock.errors import HpcflockError
from hpcflock.runs.failures import record_failure
from hpcflock.stopping import EXIT_STOPPED
from hpcflock.storage.atomic import replacing
from hpcflock.storage.manifest import FAILURE

_MOST_IDLE_JOBS = 3


def go_on(directory: Path, working_directory: Path, script: Path, exit_status: int) -> int:
    """Gives the job's exit status."""
    # Ranks that lose a node die, often before SLURM has noticed it and would requeue the job itself.
    has_own_cause = exit_status == 2 or is_campaign(directory) or (directory / FAILURE).exists()
    if exit_status != EXIT_STOPPED and has_own_cause:
        return exit_status
    if _count_idle_jobs(directory) >= _MOST_IDLE_JOBS:
        cause = (
            "reached their walltime without progress. The prologue and the start take too long: "
            "in the site file, raise walltime or lower margin"
            if exit_status == EXIT_STOPPED
            else "died before a checkpoint. slurm.log may say why; or raise memory in the site file"
        )
        raise HpcflockError(f"{_MOST_IDLE_JOBS} jobs in a row {cause}")
    try:
        call("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
    except Refused:
        # The site forbids requeuing.
        add_to_chain(script.read_text(), directory, working_directory)
    return 0


def _count_idle_jobs(directory: Path) -> int:
    before, idle, now = 0.0, 0, 0.0
    with suppress(OSError, ValueError):
        before, idle = json.loads((directory / PROGRESS).read_text())
    with suppress(HpcflockError):
        now = status(directory)["fraction"]
    idle = idle + 1 if now == before else 0
    with replacing(directory / PROGRESS) as temporary:
        temporary.write_text(json.dumps([now, idle]))
    return idle


if __name__ == "__main__":
    output, working, own_script = map(Path, sys.argv[1:4])
    try:
        sys.exit(go_on(output, working, own_script, int(sys.argv[4])))
    except HpcflockError as error:
        sys.exit(f"error: {error if is_campaign(output) else record_failure(output, error)}")
