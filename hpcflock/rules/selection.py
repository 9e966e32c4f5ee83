"""Taking one neighbour's value, where a contribution would sum over all."""

from numbers import Real
from typing import Any, NamedTuple, NoReturn

from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Symbol


class Best(NamedTuple):
    value: Any
    by: Any
    where: Any

    def __mul__(self, _: object) -> NoReturn:
        # A tuple would be repeated or joined.
        raise RuleError(
            "a best() cannot be calculated with: do that to its value, or to its total in respond"
        )

    __rmul__ = __add__ = __mul__  # type: ignore[misc]


def best(value: Any, by: Any, where: Any = True) -> Best:
    """The value of the neighbour with the highest score. It stands in a contribution where a sum would.

    Parameters
    ----------
    value : float, stand-in, Vector or tuple of them
    by : float or stand-in
        The score. On a tie the lowest id wins.
    where : bool or stand-in, optional
        A comparison that holds for the neighbours that compete. A particle is among its own neighbours.

    Returns
    -------
    Best
        In the total it becomes that neighbour's value, in single precision, or zero if none competes.

    Examples
    --------
    >>> def contribution(self, me, other):
    ...     return hpcflock.rules.best(other.heading, by=-other.distance, where=other.id != me.id)
    """
    if not isinstance(by, Symbol | Real):
        raise RuleError("`by` needs a number, such as -other.distance or other.uniform()")
    if not (isinstance(where, bool) or (isinstance(where, Symbol) and where.kind == "truth")):
        raise RuleError("`where` needs a comparison, such as other.id != me.id")
    return Best(value, by, where)
