"""The numba kernels. Each has the signature (workspace address, a, b) -> integer, and holds no GIL."""
