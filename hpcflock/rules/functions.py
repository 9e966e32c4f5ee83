"""Elementary functions for rules, as polynomials: libm differs between lanes and machines."""

import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from hpcflock.rules.elements import INT32
from hpcflock.rules.series import exponential, logarithm, polynomial, whole_number
from hpcflock.rules.stand_ins import RuleError
from hpcflock.rules.symbols import Symbol, common_kind, plain
from hpcflock.rules.values import Value, from_fixed
from hpcflock.rules.whole import Whole, is_whole, selected

# Inside a rule a number may be a stand-in, which has the operators of a float.
Number = Any


def _also_on_floats(on_floats: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The function is written for `Value`s. On symbols it is recorded, and plain numbers get `on_floats`."""

    def decorate(on_values: Callable[..., Any]) -> Callable[..., Any]:
        keeps_wholes = on_floats in (min, max)

        @wraps(on_values)
        def either(*arguments: Number) -> Any:
            for argument in arguments:
                if isinstance(argument, Symbol):
                    operands = list(map(plain, arguments))
                    if len(operands) != (wanted := on_values.__code__.co_argcount):
                        raise RuleError(f"{on_values.__name__}() takes {wanted}, not {len(operands)} numbers")
                    kind = common_kind(*operands) if keeps_wholes else "number"
                    return argument.tape.record(either, kind, *operands)
                if isinstance(argument, Whole) and keeps_wholes and all(map(is_whole, arguments)):
                    return on_values(*arguments)
                if isinstance(argument, Value):
                    return on_values(*(argument.matched(other)[1] for other in arguments))
            return on_floats(*arguments)

        return either

    return decorate


@_also_on_floats(min)
def minimum(a: Value, b: Value) -> Value:
    """The smaller of two numbers, in place of `min`.

    Parameters
    ----------
    a, b : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.minimum(2.0, 3.0)
    2.0
    """
    return selected(a < b, a, b)


@_also_on_floats(max)
def maximum(a: Value, b: Value) -> Value:
    """The larger of two numbers, in place of `max`.

    Parameters
    ----------
    a, b : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.maximum(2.0, 3.0)
    3.0
    """
    return selected(a > b, a, b)


@_also_on_floats(lambda x: min(max(x, -1.0), 1.0))
def clipped(x: Value) -> Value:
    """The number held within ±1, and rounded as a contribution is. Such a contribution is summed faster.

    Parameters
    ----------
    x : float or stand-in
        In a rule, what is not a number becomes −1.

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.clipped(-7.0)
    -1.0
    """
    # From 2 to 4, single precision has the steps of the fixed point, so adding 3 does the rounding.
    shifted = minimum(maximum(x, -1), 1) + 3
    return from_fixed(shifted.bits_as(INT32) - x.like(3).bits_as(INT32))


@_also_on_floats(lambda a, b, c: a * b + c)
def fma(a: Value, b: Value, c: Value) -> Value:
    """`a * b + c` in one instruction, which rounds once.

    Parameters
    ----------
    a, b, c : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.fma(2.0, 3.0, 1.0)
    7.0
    """
    return a.fused(b, c)


@_also_on_floats(lambda x: float(x > 0) - float(x < 0))
def sign(x: Value) -> Value:
    """−1 for a negative number, 1 for a positive one, and 0 for zero.

    Parameters
    ----------
    x : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.sign(-0.3)
    -1.0
    """
    return (x < 0).select(-1, x > 0)


@_also_on_floats(math.sqrt)
def sqrt(x: Value) -> Value:
    """The square root.

    Parameters
    ----------
    x : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.sqrt(2.25)
    1.5
    """
    return x.intrinsic("sqrt")


@_also_on_floats(lambda angle: (math.cos(angle), math.sin(angle)))
def _cos_and_sin(angle: Value) -> tuple[Value, Value]:
    quarters = angle * (2 / math.pi)
    whole = quarters.rounded()
    rest = (quarters - whole) * (math.pi / 2)
    square = rest * rest
    cosine = polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(5)])
    sine = rest * polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(5)])
    quadrant = whole_number(whole)
    is_odd, is_reversed = (quadrant & 1) != 0, (quadrant & 2) != 0
    cosine, sine = is_odd.select(-sine, cosine), is_odd.select(cosine, sine)
    return is_reversed.select(-cosine, cosine), is_reversed.select(-sine, sine)


def cos_and_sin(angle: Number) -> Sequence[Number]:
    both = _cos_and_sin(angle)
    return both.tape.unpack(both, ["number"] * 2) if isinstance(both, Symbol) else both


def cos(angle: Number) -> Number:
    """The cosine.

    Parameters
    ----------
    angle : float or stand-in
        In radians.

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.cos(np.pi)
    -1.0
    """
    return cos_and_sin(angle)[0]


def sin(angle: Number) -> Number:
    """The sine.

    Parameters
    ----------
    angle : float or stand-in
        In radians.

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.sin(np.pi / 2)
    1.0
    """
    return cos_and_sin(angle)[1]


@_also_on_floats(math.atan2)
def atan2(y: Value, x: Value) -> Value:
    """The angle of the point (x, y).

    Parameters
    ----------
    y, x : float or stand-in

    Returns
    -------
    float or stand-in
        From −π to π. At the origin it is 0.

    Examples
    --------
    >>> hpcflock.rules.atan2(1.0, 0.0)
    1.5707...
    """
    small, large = minimum(abs(x), abs(y)), maximum(abs(x), abs(y))
    ratio = (large > 0).select(small / large, 0)
    half = ratio / (1 + sqrt(ratio.fused(ratio, 1)))
    angle = 2 * half * polynomial(half * half, [(-1) ** n / (2 * n + 1) for n in range(9)])
    angle = (abs(y) > abs(x)).select(math.pi / 2 - angle, angle)
    angle = (x < 0).select(math.pi - angle, angle)
    return (y < 0).select(-angle, angle)


@_also_on_floats(math.exp)
def exp(x: Value) -> Value:
    """The exponential function.

    Parameters
    ----------
    x : float or stand-in

    Returns
    -------
    float or stand-in
        In a rule it is 0 below −87, and infinite above 88.

    Examples
    --------
    >>> hpcflock.rules.exp(1.0)
    2.7182...
    """
    return exponential(x)


@_also_on_floats(math.log)
def log(x: Value) -> Value:
    """The natural logarithm.

    Parameters
    ----------
    x : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.log(2.0)
    0.6931...
    """
    return logarithm(x)


@_also_on_floats(math.erf)
def erf(x: Value) -> Value:
    """The error function.

    Parameters
    ----------
    x : float or stand-in

    Returns
    -------
    float or stand-in

    Examples
    --------
    >>> hpcflock.rules.erf(1.0)
    0.8427...
    """
    # Formula 7.1.26 of Abramowitz and Stegun, Handbook of Mathematical Functions: within 1.5e-7.
    t = 1 / abs(x).fused(0.3275911, 1)
    tail = t * polynomial(t, [0.254829592, -0.284496736, 1.421413741, -1.453152027, 1.061405429])
    return sign(x) * (1 - tail * exp(-x * x))
