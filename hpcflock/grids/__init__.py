"""Grids: values on cells that tile the box, which a rule reads and particles may add to.

Begin with `grid.py`, the parameter as users give it. `files.py`, `sources.py` and `disorder.py` supply its
values, and `operations.py` records what a rule does with it. Nothing here imports numba. The kernels are in
`compiler/grids.py` and `integrate/grids.py`.
"""
