"""One job in memory, on one process or many: its start, its steps and what is recorded on the way.

Begin with `engine.py`. `recorder.py` takes the samples of the observables, and `frames.py` the snapshots and
the coarse-grained fields.
"""

from hpcflock.engine.engine import Engine, check_fits, compile_kernels, once_each

__all__ = ["Engine", "check_fits", "compile_kernels", "once_each"]
