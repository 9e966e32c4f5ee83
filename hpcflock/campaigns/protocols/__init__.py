"""Which runs a campaign has, and which must wait for others."""

from pathlib import Path

from hpcflock.campaigns.planning.plan import Plan
from hpcflock.campaigns.protocols.bisection import Bisection
from hpcflock.campaigns.protocols.continuation import Continuation
from hpcflock.campaigns.protocols.grid import Grid


def protocol_of(plan: Plan, directory: Path) -> Grid:
    if plan.additions.continuation:
        return Continuation(plan, plan.additions.continuation)
    return Bisection(plan, plan.additions.bisection, directory) if plan.additions.bisection else Grid(plan)
