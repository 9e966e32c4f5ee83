"""Whether a job continues the run that a directory holds."""

from collections.abc import Iterator
from typing import Any

from hpcflock.errors import InputError
from hpcflock.job.messages import dotted, show
from hpcflock.job.resolved import Job


def check_same_run(stored: dict[str, Any], job: Job) -> None:
    """Raise InputError unless `job` equals the stored `Job.identity()` but for more steps."""
    wanted = job.identity()
    wanted["steps"] = min(wanted["steps"], stored["steps"])
    changes = differences(stored, wanted)
    if changes:
        raise InputError(
            f"holds a different run: {'; '.join(changes)}. "
            "Only a larger steps or another checkpoint_minutes continues a run: "
            "undo the change, or choose a new directory with -o"
        )


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    return [
        f"{key} is {_shown(old)} there and {_shown(new)} here"
        for key, old, new in _differences(stored, wanted, "")
    ]


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        # The parameters of two different models do not compare.
        names = ["name"] if old.get("name") != new.get("name") else old | new
        for name in names:
            yield from _differences(old.get(name), new.get(name), dotted(key, name))
    elif old != new:
        yield key, old, new


def _shown(value: Any) -> str:
    return "not set" if value is None else show(value)
