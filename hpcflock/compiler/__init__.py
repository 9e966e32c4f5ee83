"""The just-in-time compiler: it turns Python functions and a model's trace into cached machine code.

A kernel is a compiled function over groups, which are typed records that it shares with Python. Begin with
`groups.py` and `kernel.py`. numba compiles scalar kernels. SIMD kernels are written through `emitter.py`,
and `tracing.py` replays a model's rule inside them. docs/architecture.md has an example.
"""
