"""Positions as fixed-point integers. docs/architecture.md gives all number formats."""

# A position is a 64-bit integer, and the radius of a local rule is this many of its units.
RADIUS_BITS = 23
RADIUS = 1 << RADIUS_BITS
# A box starts here, which leaves room below for a step or a halo outside the box.
ORIGIN = 1 << 32
FAR = 1 << 62
# Positions are summed in two parts, split at this bit.
LOW_BITS = 24
