import pytest


@pytest.fixture
def document():
    return {
        "seed": 1,
        "steps": 100,
        "model": {"name": "vicsek", "speed": 0.5, "eta": 0.3},
        "system": {"density": 2.0, "box": 32},
    }
