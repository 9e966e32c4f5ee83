"""How far a run or a campaign has got, in words."""

from typing import Any

from hpcflock.campaigns.stored.status import STATES
from hpcflock.progress import clock


def in_words(found: dict[str, Any]) -> list[str]:
    """Lines for what `hpcflock.status` has found."""
    if found["kind"] == "campaign":
        line = f"{found['runs']:,} runs: " + ", ".join(f"{found[state]:,} {state}" for state in STATES)
    else:
        line = next(state for state in STATES if found[state])
        if found["steps"] is not None:
            line += f", at step {found['step']:,} of {found['steps']:,}"
        elif found["waiting"]:
            line += " for SLURM"
    if found["ranks"] > 1:
        line += f", on up to {found['ranks']} ranks"
    work = f"{int(100 * found['fraction'])}% of the work is done"
    if found.get("recomputing"):
        work = "it is still recomputing the steps before initial.step"
    if "stopped" in found:
        line += f"; {found['stopped']:,} have met [stop]"
    elif "stopped_at" in found:
        line += ", where [stop] was met"
    left = f", {clock(found['seconds_left'])} left" if found["seconds_left"] else ""
    latest = ", ".join(f"{name} {value:.4g}" for name, value in found.get("observables", {}).items())
    return [line, work + left, *filter(None, [latest])]
