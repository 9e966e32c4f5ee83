from pathlib import Path

from tests.support.commands import VICSEK

INSTRUMENTS = Path(__file__).with_name("instruments.py")
MEASURES = {
    "near": {"use": f"{INSTRUMENTS}:Around", "every": 7},
    "own": {"use": f"{INSTRUMENTS}:spread", "every": 10, "after": 15, "axis": 1},
    "top": {"use": f"{INSTRUMENTS}:peak", "every": 20, "of": "fields"},
    "sk": {"use": "hpcflock.stats.structure_factor", "every": 20, "max_wavenumber": 2.0},
}


def job_with(*names, steps=60, **tables):
    return {
        "seed": 3,
        "steps": steps,
        "model": VICSEK,
        "system": {"density": 2, "box": [12, 9]},
        **({"measure": {name: dict(MEASURES[name]) for name in names}} if names else {}),
        **tables,
    }
