"""Which runs a campaign has, how long they are, and which must wait for others."""

from pathlib import Path

from hpcflock.campaigns.planning.plan import Plan
from hpcflock.campaigns.protocols.bisection import Bisection
from hpcflock.campaigns.protocols.continuation import Continuation
from hpcflock.campaigns.protocols.grid import Grid
from hpcflock.campaigns.protocols.refinement import Refinement


def protocol_of(plan: Plan, directory: Path) -> Grid:
    """A protocol is named after the table of the job file that asks for it."""
    for protocol in (Continuation, Bisection, Refinement):
        if table := getattr(plan.additions, protocol.name):
            return protocol(plan, directory, table)
    return Grid(plan, directory)
