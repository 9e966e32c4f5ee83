"""What can go wrong inside a kernel. It sets a bit, and Python raises the error."""

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.groups import Group, Integer
from hpcflock.rules.values import Value

BAD_CONTRIBUTION, BAD_STEP, BAD_DIRECTION, TOO_SPREAD_OUT = 1, 2, 4, 8
# This one only warns.
HIDDEN_NAN = 16
LARGEST_CONTRIBUTION = 1 << 14
# In radii.
LONGEST_MOVE = 250

CAUSES = {
    BAD_CONTRIBUTION: f"a contribution was not a number, or larger than {LARGEST_CONTRIBUTION}",
    BAD_STEP: f"a particle's move was not a number, or longer than {LONGEST_MOVE} radii",
    BAD_DIRECTION: "a heading or another direction was not a unit vector (use .unit())",
    TOO_SPREAD_OUT: "the particles spread over more space than can be indexed",
}


class Failures(Group):
    bits: Integer


def fail_where(emit: Emitter, failures: Failures, condition: Value, bit: int) -> None:
    with emit.when(condition.any(), likely=False):
        failures.bits |= bit
