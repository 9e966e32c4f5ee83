"""Starting MPI ranks, and joining them. Read `initialize.py` first.

A process that `mpiexec` or `srun` started finds that out (`detection.py`), and only then initializes MPI. A
process that was asked for `--ranks` starts them itself, with the command from `start_ranks.py`. It is then
their `parent.py`, each of them runs `child.py`, and the two talk through `relay.py`.
"""
