from hypothesis import HealthCheck, settings

# Seeded, and patient: a first example may wait for kernels to compile.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
