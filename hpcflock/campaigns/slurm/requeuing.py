"""One hpcflock command as a SLURM job that stops before its walltime and requeues until it is done."""

import math
import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcflock.campaigns.slurm import commands
from hpcflock.campaigns.slurm.directives import site_directives, stop_time
from hpcflock.campaigns.slurm.site import Site
from hpcflock.errors import InputError
from hpcflock.parallel.launching import srun_mpi_option
from hpcflock.stopping import EXIT_STOPPED
from hpcflock.storage.atomic import failures_name, replacing

LOG, _JOB_NUMBER = "slurm.log", "slurm-job.txt"
_DRIVER_MEGABYTES = 4096

_BODY = """\
{command} --max-time "$((HPCFLOCK_STOP_AT - $(date +%s)))"
status=$?
if [ "$status" -eq {stopped} ]; then
  # Where a site forbids requeuing, the job submits itself anew.
  scontrol requeue "$SLURM_JOB_ID" || {resubmit} "$0" >{job_number}
  exit
fi
exit "$status"
"""


def mpi_run_script(site: Site, job_file: Path, directory: Path) -> str:
    options = site.srun_options
    if options is None:
        options = (srun_mpi_option(),) if site.nodes * site.cores > 1 else ()
    # Status 75 must not have the other ranks killed, but a dead rank must not leave them waiting.
    command = [
        "srun",
        "--kill-on-bad-exit=0",
        "--wait=60",
        *options,
        site.python,
        "-m",
        "hpcflock",
        "run",
        job_file,
        "-o",
        directory,
    ]
    resources = [
        f"--nodes={site.nodes}",
        f"--ntasks-per-node={site.cores}",
        f"--mem={math.ceil(site.memory_bytes / 2**20)}M",
    ]
    return _script(site, directory, resources, command, directory)


def driver_script(site: Site, arguments: list[Any], directory: Path) -> str:
    command = [site.python, "-m", "hpcflock", "campaign", *arguments]
    return _script(site, directory, ["--ntasks=1", f"--mem={_DRIVER_MEGABYTES}M"], command, Path.cwd())


def submit_once(script: str, directory: Path, working_directory: Path, prepare: Callable[[], None]) -> str:
    """Gives the job's number. `prepare` writes into the directory, once sbatch has approved."""
    earlier = ""
    with suppress(OSError):
        earlier = (directory / _JOB_NUMBER).read_text().strip().partition(";")[0]
    if earlier and earlier in commands.own_jobs():
        raise InputError(
            f"{directory}: SLURM job {earlier} is queued or running for it; wait, or `scancel {earlier}`"
        )
    commands.check_accepted(script)
    with failures_name(directory, "created"):
        directory.mkdir(parents=True, exist_ok=True)
    prepare()
    number = commands.submit(script, working_directory, directory / LOG)
    with replacing(directory / _JOB_NUMBER) as temporary:
        temporary.write_text(f"{number}\n")
    return number


def _script(
    site: Site, directory: Path, resources: list[str], command: list[Any], working_directory: Path
) -> str:
    own = [*resources, f"--time={site.walltime}", "--requeue"]
    kept = [
        directive for directive in own if not any(skipped in directive for skipped in site.skip_directives)
    ]
    directives = [f"#SBATCH {each}" for each in (*site_directives(site, directory), *kept, *site.directives)]
    body = _BODY.format(
        command=shlex.join(map(str, command)),
        stopped=EXIT_STOPPED,
        resubmit=shlex.join(commands.sbatch_line(working_directory, directory / LOG)),
        job_number=shlex.quote(str(directory / _JOB_NUMBER)),
    )
    return "\n".join(["#!/usr/bin/env bash", *directives, "", stop_time(site), *site.prologue, body])
