"""Jobs with a grid that changes, which must give the same bits on any number of ranks."""

from tests.grids.rules import Alone, Leaping, Marking, Topological

RANK_COUNTS, STEPS = (1, 2, 4), 80


def case(rule, system, cell=0.6, speed=0.7, pull=2.0, **initial):
    scent = {"cell": cell, "random": "uniform", "diffusion": 0.3, "decay": 0.05}
    model = {"name": rule, "scent": scent, "speed": speed, "ahead": 0.1, "pull": pull}
    return {"model": model, "system": system, "initial": initial, "record": {"observables_every": 3}}


CASES = {
    "even": case(Marking, {"box": [120, 110], "density": 0.3}),
    "a moving droplet": case(
        Marking, {"box": [160, 50], "particles": 20_000}, 1, 0.5, 1e-3, kind="droplet", spacing=0.15
    ),
    "fewer cells than ranks": case(Marking, {"box": [9, 8], "particles": 3}, cell=7),
    "faster than a domain is wide": case(Marking, {"box": [9, 8], "density": 1}, speed=17.3),
    "slow enough to keep its neighbours": case(Marking, {"box": 20, "density": 1}, speed=0.01),
    "leaps": case(Leaping, {"box": [200, 12], "density": 0.5}),
    "everyone": case(Alone, {"box": [30, 20], "density": 0.5}),
    "nearest in a disc": case(Topological, {"box": 25, "density": 0.5, "boundary": "disc"}),
    "line": case(Marking, {"box": 50, "dimensions": 1, "density": 2, "boundary": ["reflecting"]}),
    "slit": case(
        Marking, {"box": [12, 11, 10], "density": 0.3, "boundary": ["periodic", "reflecting", "periodic"]}
    ),
}
