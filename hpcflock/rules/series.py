"""Exponentials and logarithms of stand-ins, on which their ** rests."""

import math
from collections.abc import Sequence
from typing import Any

from hpcflock.rules.elements import FLOAT32, INT32

# A Value, whose module imports this one.
StandIn = Any


def polynomial(x: StandIn, coefficients: Sequence[float]) -> StandIn:
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result.fused(x, coefficient)
    return result


def whole_number(whole: StandIn) -> StandIn:
    # Adding 1.5 * 2^23 leaves the integer in the low bits. Unlike a conversion, this is defined for NaN.
    offset = whole.like(1.5 * 2**23)
    return (whole + offset).bits_as(INT32) - offset.bits_as(INT32)


def exponential(x: StandIn) -> StandIn:
    """The exponential function. It is 0 below −87, and infinite above 88."""
    doublings = (x * (1 / math.log(2))).rounded()
    coarse_log_2 = round(math.log(2) * 4096) / 4096
    rest = doublings.fused(coarse_log_2 - math.log(2), doublings.fused(-coarse_log_2, x))
    scale = ((whole_number(doublings) + 127) << 23).bits_as(FLOAT32)
    result = scale * polynomial(rest, [1 / math.factorial(n) for n in range(8)])
    return (x < -87).select(0, (x > 88).select(math.inf, result))


def logarithm(x: StandIn) -> StandIn:
    """The natural logarithm."""
    bits = x.bits_as(INT32)
    exponent = (bits - x.like(math.sqrt(0.5)).bits_as(INT32)) >> 23
    mantissa = (bits - (exponent << 23)).bits_as(FLOAT32)
    ratio = (mantissa - 1) / (mantissa + 1)
    rest = ratio * polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(5)])
    result = exponent.to(FLOAT32).fused(math.log(2), rest)
    return (x > 0).select(result, (x == 0).select(-math.inf, math.nan))


def power(base: StandIn, exponent: Any) -> StandIn:
    """base ** exponent. A negative base needs a whole exponent."""
    if isinstance(exponent, int) and abs(exponent) <= 16:
        product: Any = math.prod([base] * abs(exponent), start=base.like(1))
        return product if exponent >= 0 else 1 / product
    base, exponent = base.matched(exponent)
    size, half = exponential(exponent * logarithm(abs(base))), exponent * 0.5
    if_negative = (half.rounded() == half).select(
        size, (exponent.rounded() == exponent).select(-size, math.nan)
    )
    return (exponent == 0).select(1, (base < 0).select(if_negative, size))
