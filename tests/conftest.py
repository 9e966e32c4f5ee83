import os

from hypothesis import HealthCheck, settings

# Tests start more ranks than there are cores, and MPICH would wait by spinning.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

# Seeded, and patient: a first example may wait for kernels to compile.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Files that take minutes, the longest first. Begun last, one would leave the other core idle meanwhile.
LONGEST = ("test_papers", "test_how_to", "test_kills", "test_same_bits", "test_notebooks", "test_tutorial")


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))
