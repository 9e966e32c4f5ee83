import os

from hypothesis import HealthCheck, settings

# Tests start more ranks than there are cores, and MPICH would wait by spinning.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

# Seeded, and patient: a first example may wait for kernels to compile.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
