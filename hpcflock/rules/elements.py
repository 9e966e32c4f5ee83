"""The types of number that a lane can hold."""

from llvmlite import ir

BIT, INT8, INT32, INT64 = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.IntType(64)
FLOAT32, FLOAT64 = ir.FloatType(), ir.DoubleType()

# Headings and neighbour sums are whole multiples of 1 / FIXED_ONE.
FIXED_ONE = 1 << 22


def bit_width(element: ir.Type) -> int:
    return element.width if isinstance(element, ir.IntType) else 32 if element == FLOAT32 else 64
