"""What a model's `observe` asks to be averaged."""

from typing import Any, NamedTuple

from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Symbol


class Mean(NamedTuple):
    value: Any
    where: Any = True


def mean(value: Any, where: Any = True) -> Mean:
    """The mean of a number or vector over some particles, as a value in the dict of an `observe`.

    Parameters
    ----------
    value : float, stand-in or Vector
    where : bool or stand-in, optional
        A comparison that holds for the particles that count.

    Returns
    -------
    Mean
        It is recorded as NaN if no particle counts.

    Examples
    --------
    >>> def observe(self, me):
    ...     return {"leaders": hpcflock.rules.mean(me.velocity, where=me.species == 1)}
    """
    if not (isinstance(where, bool) or (isinstance(where, Symbol) and where.kind == "truth")):
        raise RuleError("`where` needs a comparison, such as me.species == 1")
    return Mean(value, where)
