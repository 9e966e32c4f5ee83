"""Grids: values on cells that tile the box, which a rule reads and particles may add to.

`files.py` reads values from an array, a NumPy file or an image. Nothing here imports numba.
"""
