"""What all stand-ins for numbers share: they have no value that Python or NumPy could look at."""

from typing import Any, NoReturn

import numpy as np

_REFLECTED = {np.add: "__radd__", np.subtract: "__rsub__", np.multiply: "__rmul__", np.divide: "__rtruediv__"}
_REFLECTED |= {np.remainder: "__rmod__", np.floor_divide: "__rfloordiv__", np.power: "__rpow__"}
_REFLECTED |= {np.less: "__gt__", np.greater: "__lt__", np.less_equal: "__ge__", np.greater_equal: "__le__"}
_REFLECTED |= {np.equal: "__eq__", np.not_equal: "__ne__"}


class RuleError(TypeError):
    """A rule asked for something that a kernel cannot do."""


class StandIn:
    """A `Symbol` while a rule is traced, and a `Value` while a kernel is written."""

    def __bool__(self) -> NoReturn:
        raise RuleError(
            "a rule treats many particles at once, so it cannot branch on a number with if, and, or, "
            "min or max; use where(condition, a, b), &, |, minimum and maximum from hpcflock.rules"
        )

    def __float__(self) -> NoReturn:
        raise RuleError(
            "math and NumPy do not work inside a rule; use the functions of hpcflock.rules, "
            "and the argument `random` for random numbers"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, _method: str, *operands: Any) -> Any:
        # A NumPy number on the left of an operator comes here too.
        if ufunc not in _REFLECTED or isinstance(operands[0], StandIn):
            self.__float__()
        return getattr(self, _REFLECTED[ufunc])(operands[0].item())
