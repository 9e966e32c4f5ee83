"""One hpcflock command as a chain of SLURM jobs, each of which stops before its walltime."""

import hashlib
import secrets
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from hpcflock.campaigns.slurm import jobs, scripts
from hpcflock.campaigns.slurm.deadline import STOP_AT
from hpcflock.campaigns.slurm.jobs import JobId
from hpcflock.campaigns.slurm.site import Site
from hpcflock.campaigns.slurm.states import ENDED, JobOutcome, outcome_of, why_never
from hpcflock.errors import InputError
from hpcflock.storage.atomic import failures_name, remove, replacing
from hpcflock.storage.claim import LEASE

LOG, PROGRESS = "slurm.log", "slurm-progress.json"
_JOB_NUMBER = "slurm-job.txt"
_DRIVER_MEMORY = 4 << 30

_BODY = """\
# An earlier job may live on, on a node that is cut off. Without its lease it gives up the directory.
rm -f {lease}*
export {lease_variable}={lease}"$SLURM_JOB_ID-${{SLURM_RESTART_COUNT:-0}}"
touch "${lease_variable}"
left=$(({stop_at} - $(date +%s)))
status=0
{command} --max-time "$((left > 0 ? left : 0))" || status=$?
rm -f "${lease_variable}"
[ "$status" -eq 0 ] || exec {next_job} "$0" "$status\""""


def mpi_run_script(site: Site, job_file: Path, directory: Path) -> str:
    options = scripts.srun_options(site) if site.nodes * site.cores > 1 else site.srun_options or ()
    # Status 75 must not have the other ranks killed, but a dead rank must not leave them waiting.
    srun = ["srun", "--kill-on-bad-exit=0", "--wait=60", *options]
    command: list[str | Path] = [*srun, site.python, "-m", "hpcflock", "run", job_file, "-o", directory]
    return _script(site, directory, scripts.for_ranks(site, site.nodes, site.cores), command, directory)


def driver_script(site: Site, arguments: Sequence[str | Path], directory: Path) -> str:
    resources = [
        "--nodes=1",
        "--ntasks=1",
        scripts.memory_directive(_DRIVER_MEMORY),
        f"--time={site.walltime}",
    ]
    return _script(
        site, directory, resources, [site.python, "-m", "hpcflock", "campaign", *arguments], Path.cwd()
    )


def begin_chain(script: str, directory: Path, working_directory: Path, prepare: Callable[[], None]) -> str:
    """Gives what to tell the user. `prepare` writes into the directory, once sbatch has approved."""
    _refuse_rivals(_jobs_of(directory, script), directory)
    jobs.check_accepted(script)
    before = set(directory.iterdir()) if directory.is_dir() else None
    with failures_name(directory, "created"):
        directory.mkdir(parents=True, exist_ok=True)
    prepare()
    remove(directory / PROGRESS)
    job = add_to_chain(script, directory, working_directory)
    # Of two that were submitted at once, the later gives way.
    others = [each for each in _jobs_of(directory, script) if each.number != job.number]
    earlier = [each for each in others if int(each.number) < int(job.number)]
    jobs.cancel([job] if earlier else others)
    _refuse_rivals(earlier, directory)
    entry = jobs.await_reason(job)
    if outcome_of(entry) is JobOutcome.NEVER_STARTS:
        jobs.cancel([job])
        _take_back(directory, before)
        raise InputError(why_never(entry))
    waiting = f", which waits ({entry.reason})" if entry.state == "PENDING" and entry.reason != "None" else ""
    advice = f"follow it with `hpcflock status` or in {directory / LOG}"
    return f"submitted SLURM job {job.in_words}{waiting}; {advice}"


def add_to_chain(script: str, directory: Path, working_directory: Path) -> JobId:
    job = jobs.submit(script, f"{_tag(directory)}-{secrets.token_hex(4)}", working_directory, directory / LOG)
    with replacing(directory / _JOB_NUMBER) as temporary:
        temporary.write_text(f"{job}\n")
    return job


def _tag(directory: Path) -> str:
    return f"hpcflock:{hashlib.sha256(bytes(directory.resolve())).hexdigest()[:12]}"


def _jobs_of(directory: Path, script: str) -> list[JobId]:
    noted = []
    with suppress(OSError):
        noted = [JobId.parse((directory / _JOB_NUMBER).read_text())]
    queue = jobs.own_jobs(jobs.clusters_of(script) | {job.cluster for job in noted})
    # A job may have no tag. Its number alone could be an unrelated job's by now.
    name = scripts.directive_in(script, "job-name") or ""
    untagged = [job for job in noted if job in queue and queue[job].labels.endswith(f"|{name}")]
    return jobs.tagged(_tag(directory), queue) or [job for job in untagged if queue[job].state not in ENDED]


def _refuse_rivals(rivals: list[JobId], directory: Path) -> None:
    for job in rivals:
        scancel = " ".join(["scancel", *([f"-M {job.cluster}"] if job.cluster else []), job.number])
        raise InputError(
            f"{directory}: SLURM job {job.in_words} is queued or running for it; wait, or `{scancel}`"
        )


def _take_back(directory: Path, before: set[Path] | None) -> None:
    for path in set(directory.iterdir()) - (before or set()):
        remove(path)
    if before is None:
        with suppress(OSError):
            directory.rmdir()


def _script(
    site: Site, directory: Path, resources: list[str], command: Sequence[str | Path], working_directory: Path
) -> str:
    next_job = [site.python, "-m", "hpcflock.campaigns.slurm.next_job", directory, working_directory]
    body = _BODY.format(
        lease=shlex.quote(str(directory / "slurm-lease-")),
        lease_variable=LEASE,
        stop_at=STOP_AT,
        command=shlex.join(map(str, command)),
        next_job=shlex.join(map(str, next_job)),
    )
    return scripts.job_script(site, directory, [*resources, "--requeue"], body)
