"""The step number, and the key of the random numbers."""

from hpcflock.compiler.groups import Group, Integer


class Clock(Group):
    """With a particle's id, this is all that its noise depends on."""

    step: Integer
    key: Integer
    salt: Integer
