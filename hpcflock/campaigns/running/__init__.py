"""Making the runs that a protocol asks for, on the workers of a pool."""
