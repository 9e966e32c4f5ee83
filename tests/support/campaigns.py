"""A small campaign, and ways to look at its directory."""


def sweep_job(sweep=None, **more):
    return {
        "seed": 2,
        "steps": 60,
        "replicas": 2,
        "model": {"name": "vicsek", "speed": 0.5, "eta": 0.3},
        "system": {"density": 2, "box": 6},
        "sweep": {"model.eta": [0.2, 0.6]} if sweep is None else sweep,
        **more,
    }


def finished_files(directory):
    """Each with the time at which it was written."""
    return {path: path.stat().st_mtime_ns for path in directory.glob("runs/*/*/run-*.h5")}
