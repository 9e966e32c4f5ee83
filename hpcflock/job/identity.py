"""Whether a job continues the run that a directory holds."""

from collections.abc import Iterator
from typing import Any

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import InputError
from hpcflock.job.messages import dotted, show
from hpcflock.job.resolved import Job
from hpcflock.models.trace import differing

OTHER_RULE = (
    "model.source computes something else in {}: its code has changed, or a variable, a file or a module "
    "that it uses, or a float parameter whose default is written as an integer was given only once"
)


def check_same_run(stored: dict[str, Any], job: Job, other_rule: list[str] | None = None) -> None:
    """Raise InputError unless `job` equals the stored `Job.identity()` but for more steps.

    `other_rule` is what `rule_changes` has found. A run with no trace is held to its model's code.
    """
    wanted = job.identity()
    wanted["steps"] = min(wanted["steps"], stored["steps"])
    if other_rule is not None:
        stored, wanted = (each | {"model": each["model"] | {"source": None}} for each in (stored, wanted))
    changes = differences(stored, wanted) or other_rule
    if changes:
        raise InputError(
            f"holds a different run: {'; '.join(changes)}. "
            "Only a larger steps or other checkpoints continue a run: "
            "undo the change, or choose a new directory with -o"
        )


def agreed_rule(job: Job, comm: Communicator) -> dict[str, str]:
    """`job.rule()`. Each rank traces the model for itself, and may have read other data for it."""
    rule = comm.together(job.rule)
    if job.has_own_model and any(each != rule for each in comm.collect(rule)):
        raise InputError(
            f"{job.model.name} computes something else on one rank than on another: "
            "give all the same files, and seed any random numbers that the model's file draws"
        )
    return rule


def rule_changes(stored: dict[str, str], wanted: dict[str, str]) -> list[str]:
    """Between two results of `Job.rule()`."""
    members = differing(stored, wanted)
    return [OTHER_RULE.format(" and ".join(members))] if members else []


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
