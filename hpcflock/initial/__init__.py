"""Initial conditions: random and ordered starts, lattices, droplets, rings, and states from a file.

Begin with `start.py`. Each rank makes only its share of the ids, so no rank ever holds all particles.
"""
