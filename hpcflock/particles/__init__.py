"""Particle data: what a rank stores of its particles, and the operations that need no neighbours.

Each particle is one record of 32-bit words, and a rank's records are the rows of an array. Begin with
`data.py`. `space.py` turns positions into integers, and `records.py` gives NumPy a view of the records.
"""
