"""Patches: the part of a surface within one cell, as the zeros of a polynomial that is positive where free.

A patch is a row of coefficients. The first is that of |x|², and entry 1 + k that of the product of the
coordinates whose bits are set in k. That covers a plane, a sphere, and the interpolation between pixels.
Coordinates count from the cell's low corner. The functions work on arrays and in kernels alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np


def width(dimensions: int) -> int:
    return 1 + 2**dimensions


def quadric(square: Any, linear: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Rows for square·|x|² + linear·x + constant."""
    rows = np.zeros((len(linear), width(linear.shape[1])))
    rows[:, 0], rows[:, 1], rows[:, 1 + 2 ** np.arange(linear.shape[1])] = square, constant, linear
    return rows


def value(patch: Sequence[Any], point: Sequence[Any]) -> Any:
    return _multilinear(patch[1:], point) + patch[0] * _dot(point, point)


def gradient(patch: Sequence[Any], point: Sequence[Any]) -> list[Any]:
    return [
        _multilinear(
            [term for k, term in enumerate(patch[1:]) if k >> axis & 1], [*point[:axis], *point[axis + 1 :]]
        )
        + 2 * patch[0] * x
        for axis, x in enumerate(point)
    ]


def along(patch: Sequence[Any], point: Sequence[Any], move: Sequence[Any]) -> list[Any]:
    """The polynomial at point + t·move: the coefficients of t⁰ to t², and in three dimensions of t³."""
    terms = [[term] for term in patch[1:]]
    for x, v in zip(point, move, strict=True):
        terms = [
            _sum(_sum(low, [term * x for term in high]), [term * v for term in high], shift=1)
            for low, high in zip(terms[::2], terms[1::2], strict=True)
        ]
    curved = (_dot(point, point), 2 * _dot(point, move), _dot(move, move))
    return _sum(terms[0], [patch[0] * term for term in curved])


def _sum(first: list[Any], second: list[Any], shift: int = 0) -> list[Any]:
    """Of two polynomials, the second times t to the power of `shift`."""
    total = list(first)
    for power, term in enumerate(second, shift):
        total[power : power + 1] = [total[power] + term if power < len(total) else term]
    return total


def _multilinear(terms: Sequence[Any], point: Sequence[Any]) -> Any:
    for x in point:
        terms = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


def _dot(one: Sequence[Any], other: Sequence[Any]) -> Any:
    first, *rest = (a * b for a, b in zip(one, other, strict=True))
    return sum(rest, first)
