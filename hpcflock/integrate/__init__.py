"""Time integration: one step of a rule, and running many without Python.

Begin with `step.py`, which lists the stages of a step in order. `update.py` draws the noise and lets each
particle respond to its sums. `swarm.py` is the handle on all of it: the particles of one rule, on all ranks.
"""
