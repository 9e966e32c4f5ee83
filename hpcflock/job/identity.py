"""Whether a job continues the run that a directory holds."""

from collections.abc import Iterable, Iterator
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
OTHER_MEASURE = (
    "{} computes something else: its code has changed, or a variable, a file or a module that it uses"
)
MENDED = "{} has been changed since it failed. The samples that are stored come from its earlier code"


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
    # Functions run on rank 0 alone.
    traced = {member: each for member, each in rule.items() if member not in job.function_digests()}
    others = comm.collect(traced) if traced else []
    if members := [member for each in others for member in differing(others[0], each)]:
        raise InputError(
            f"{members[0] if _is_measure(members[0]) else job.model.name} computes something else on one "
            "rank than on another: give all the same files, and seed any random numbers that they draw"
        )
    return comm.broadcast(rule) if rule else rule


def rule_changes(stored: dict[str, str], wanted: dict[str, str]) -> list[str]:
    """Between two results of `Job.rule()`."""
    members = differing(stored, wanted)
    of_model = [member for member in members if not _is_measure(member)]
    return [OTHER_RULE.format(" and ".join(of_model))] * bool(of_model) + [
        OTHER_MEASURE.format(member) for member in members if _is_measure(member)
    ]


def mended_functions(job: Job, stored: dict[str, str], failures: Iterable[str]) -> list[str]:
    """The labels of the functions that have changed since they failed, with these messages."""
    changed = [label for label, each in job.function_digests().items() if stored.get(label, each) != each]
    failed = {message.partition(",")[0] for message in failures} if changed else set()
    return [label for label in changed if label in failed]


def model_members(rule: dict[str, str]) -> dict[str, str]:
    return {member: each for member, each in rule.items() if not _is_measure(member)}


def _is_measure(member: str) -> bool:
    return member.startswith("measure.")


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
