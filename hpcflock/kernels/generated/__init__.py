"""Kernels whose vector instructions are written for one model and record layout, as numba intrinsics."""
