"""What a model's `observe` asks to be averaged."""

from typing import Any, NamedTuple

from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Symbol


class Mean(NamedTuple):
    value: Any
    where: Any = True


def mean(value: Any, where: Any = True) -> Mean:
    """The mean of a number or vector over the particles for which `where` holds. NaN if there are none."""
    if not (isinstance(where, bool) or (isinstance(where, Symbol) and where.kind == "truth")):
        raise RuleError("mean() needs a comparison as `where`")
    return Mean(value, where)
