"""Running a job in memory, on one process or many."""

from hpcflock.engine.engine import Engine, compile_kernels

__all__ = ["Engine", "compile_kernels"]
