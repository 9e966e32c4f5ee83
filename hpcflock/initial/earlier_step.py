"""The run that a job with `initial.step` goes on from. engine/replay.py finds its state at that step."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.errors import InputError
from hpcflock.storage.manifest import Manifest, read_manifest

# A directory inside that of a run which has not yet reached its initial.step.
RECOMPUTING = "recomputing"


class EarlierStep(NamedTuple):
    directory: Path
    # Of its trajectory, however long that is and whatever it records.
    digest: str
    stream: bytes
    # As stored, with every default.
    job: dict[str, Any]

    def lends_stream(self, seed: int, replica: int, common_random_numbers: bool) -> bool:
        """Whether a job with these keys draws the earlier run's own random numbers."""
        if common_random_numbers and not self.job.get("common_random_numbers"):
            return False
        return (seed, replica) == (self.job["seed"], self.job["replica"])


def earlier_step(directory: Path, step: int) -> EarlierStep:
    if directory.is_file():
        raise InputError(
            f"initial.step needs the directory of an earlier run, but {directory} is a file: "
            "choose one of its frames with initial.frame"
        )
    try:
        manifest = read_manifest(directory)
    except InputError as error:
        raise InputError(f"initial.path: {error}") from None
    first, last = manifest.first_step, max(manifest.step, manifest.first_step)
    if step > last:
        raise InputError(f"initial.step = {step}: {directory} is stored only up to step {last}")
    if step < first:
        raise InputError(
            f"initial.step = {step}: {directory} begins at step {first}; "
            f"the steps before that are those of {manifest.job['initial']['path']}"
        )
    return EarlierStep(directory, trajectory_digest(manifest), bytes.fromhex(manifest.stream), manifest.job)


def trajectory_digest(manifest: Manifest) -> str:
    physics = {key: manifest.identity[key] for key in ("system", "initial")}
    # The code may be edited while the run goes on, so long as it computes the same.
    model = manifest.identity["model"] | {"source": None}
    text = json.dumps([manifest.stream, model, physics], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
