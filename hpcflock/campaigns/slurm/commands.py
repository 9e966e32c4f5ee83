"""sbatch, squeue and scancel. Paths go in as arguments, never through a shell."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Self

from hpcflock.errors import HpcflockError, InputError

WAITING = ("PENDING", "CONFIGURING", "REQUEUED", "SUSPENDED")
_PATIENCE = 120
_HOPELESS = (
    "PartitionTimeLimit",
    "PartitionNodeLimit",
    "PartitionConfig",
    "InvalidAccount",
    "InvalidQOS",
    "BadConstraints",
    "PerJobLimit",
)
# Reads job numbers until its parent is gone. The pause lets the workers checkpoint.
_GUARD = 'jobs=; while read -r job; do jobs="$jobs $job"; done; sleep 5; [ -z "$jobs" ] || scancel $jobs'


def check_accepted(script: str) -> None:
    """Ask sbatch without submitting."""
    try:
        _call("sbatch", "--test-only", script=script)
    except HpcflockError as error:
        raise (InputError if "Unable to contact" not in str(error) else HpcflockError)(str(error)) from None


def sbatch_line(directory: Path, log: Path) -> list[str]:
    # SLURM expands % in this name, unless there is a backslash anywhere in it.
    pattern = str(log).replace("\\", "\\\\") if "\\" in str(log) else str(log).replace("%", "%%")
    return ["sbatch", "--parsable", f"--chdir={directory}", f"--output={pattern}", "--open-mode=append"]


def submit(script: str, directory: Path, log: Path) -> str:
    return _call(*sbatch_line(directory, log), script=script).split()[-1].partition(";")[0]


def own_jobs() -> dict[str, tuple[str, str]]:
    """State and reason, by job number."""
    lines = _call("squeue", "--noheader", "--all", f"--user={os.getuid()}", "--format=%i|%T|%r").splitlines()
    return {
        number: (state, reason)
        for number, state, reason in (line.split("|", 2) for line in lines if line.count("|") > 1)
    }


def check_can_start(number: str, reason: str) -> None:
    if reason.endswith(_HOPELESS):
        raise HpcflockError(
            f"SLURM will never start job {number} ({reason}): ask for less in the site file, or for another "
            f"partition"
        )


class CancelOnExit:
    """Cancels jobs when the block ends. If this process is killed, a small one beside it does."""

    def __enter__(self) -> Self:
        self._jobs: set[str] = set()
        silent = subprocess.DEVNULL
        self._guard = subprocess.Popen(
            ["sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=silent,
            stderr=silent,
            text=True,
            start_new_session=True,
        )
        return self

    def add(self, number: str) -> None:
        self._jobs.add(number)
        print(number, file=self._guard.stdin, flush=True)

    def cancel(self, *numbers: str) -> None:
        with suppress(HpcflockError):
            _call("scancel", "--quiet", *numbers)
            self._jobs -= set(numbers)

    def __exit__(self, *_: object) -> None:
        if self._jobs:
            self.cancel(*self._jobs)
        if not self._jobs:
            self._guard.kill()
        self._guard.communicate()


def _call(*command: str, script: str = "") -> str:
    # From inside a job, its own SLURM variables would leak into the new one.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("SLURM_") or name.startswith("SLURM_CONF")
    }
    try:
        result = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_PATIENCE,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(
            f"{command[0]} is not on the PATH: --cluster works on a host that can submit to SLURM"
        ) from None
    except subprocess.TimeoutExpired:
        raise HpcflockError(
            f"Unable to contact SLURM: {command[0]} gave no answer in {_PATIENCE} s"
        ) from None
    if result.returncode:
        raise HpcflockError(f"{command[0]} failed: {'; '.join(result.stderr.strip().splitlines())}")
    return result.stdout
