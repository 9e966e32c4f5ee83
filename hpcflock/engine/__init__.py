"""Running a job in memory, on one process or many."""

from hpcflock.engine.engine import Engine, check_fits, compile_kernels, once_each

__all__ = ["Engine", "check_fits", "compile_kernels", "once_each"]
