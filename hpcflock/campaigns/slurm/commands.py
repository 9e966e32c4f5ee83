"""The one place that calls SLURM's commands. Paths go in as arguments, never through a shell."""

import re
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping

from hpcflock.errors import HpcflockError, InputError
from hpcflock.launch.detection import without_launch

_PATIENCE = 120
_PAUSES = (1, 2, 4, 8, 15, 30)
# These override options and scripts, or belong to a job around this process.
_MEDDLING = re.compile(
    r"SLURM_(?!CONF|JWT)|SLURMD_|S(BATCH|RUN|ALLOC|QUEUE|CANCEL|INFO|CONTROL)_|HPCFLOCK_(STOP_AT|LEASE|LAUNCHER)"
)
_TRANSIENT = re.compile(
    "Unable to contact|timed out|try again|temporarily|standby mode|Zero Bytes|Communication \\w+ failure"
    "|Connection re(fused|set)|Transport endpoint|Problem talking to database|Unexpected message received"
    "|submissions disabled",
    re.IGNORECASE,
)


class Unreachable(HpcflockError):
    """SLURM gave no answer. It may still have done what was asked."""


class Refused(InputError):
    """SLURM's answer was no."""


def call(*command: str, cluster: str = "") -> str:
    """For commands that may safely be repeated."""
    return retrying(lambda: call_once(*command, cluster=cluster))


def retrying(attempt: Callable[[], str]) -> str:
    for _ in pauses():
        try:
            return attempt()
        except Unreachable as error:
            failure = error
    raise failure


def pauses() -> Iterator[None]:
    """One round for each attempt, for a minute in all."""
    for seconds in (0, *_PAUSES):
        time.sleep(seconds)
        yield


def call_once(
    *command: str, cluster: str = "", script: str = "", variables: Mapping[str, str] | None = None
) -> str:
    environment = {name: value for name, value in without_launch().items() if not _MEDDLING.match(name)}
    try:
        result = subprocess.run(
            [command[0], *([f"--clusters={cluster}"] if cluster else []), *command[1:]],
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env={**environment, **(variables or {})},
            timeout=_PATIENCE,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(
            f"{command[0]} is not on the PATH: --cluster works on a host that can submit to SLURM"
        ) from None
    except subprocess.TimeoutExpired:
        raise Unreachable(f"{command[0]} gave no answer in {_PATIENCE} s") from None
    if result.returncode:
        said = "; ".join(result.stderr.strip().splitlines())
        raise (Unreachable if _TRANSIENT.search(said) else Refused)(f"{command[0]} failed: {said}")
    return result.stdout
