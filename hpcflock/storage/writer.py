"""Committing a run's output together with its checkpoint."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.storage.atomic import UNFINISHED, remove
from hpcflock.storage.drivers import Piece
from hpcflock.storage.manifest import (
    CHECKPOINT,
    MANIFEST,
    OWN_FILE,
    Manifest,
    Part,
    Variable,
    names_in,
    write_manifest,
)
from hpcflock.storage.merging import copied_pieces, groups_to_merge, output_rows
from hpcflock.storage.parts import write_part
from hpcflock.storage.pending import Pending

_PENDING_BYTES = 24 << 20
_LATEST_CHECKPOINTS = 2


class RunWriter:
    """Every call is collective. `check_claim` runs on rank 0 before anything is replaced or removed."""

    def __init__(
        self, directory: Path, manifest: Manifest, comm: Communicator, check_claim: Callable[[], object]
    ) -> None:
        self._directory, self._comm, self._check_claim = directory, comm, check_claim
        self.manifest = manifest
        self.pending = Pending(manifest.variables, comm)
        self._uncommitted: list[Part] = []

    def begin(self) -> None:
        """Store the job, and remove what a killed writer left behind."""
        self._commit(self.manifest)

    @property
    def is_full(self) -> bool:
        return self.pending.size > _PENDING_BYTES

    def spill(self, step: int) -> None:
        """Write the output that is pending up to this step. It counts only after the next commit."""
        if self.pending.size:
            if not self.manifest.parts and not self._uncommitted:
                # Parts without a manifest would look like a run that has lost it.
                self.begin()
            name = self._output_name(self.manifest.parts + self._uncommitted, step)
            self._uncommitted.append(self._write(name, step, self.pending.rows, self.pending.pieces()))
            self.pending = Pending(self.manifest.variables, self._comm)

    def add_series(
        self, series: Mapping[str, tuple[tuple[str, ...], np.ndarray]], coordinates: Mapping[str, np.ndarray]
    ) -> None:
        """A function's results become variables of the run with their first sample."""
        for name, (dims, values) in series.items():
            if name not in self.manifest.variables:
                self.manifest.variables[name] = Variable.like(dims, values)
                self.manifest.coordinates.update(
                    {dim: coordinates[dim].tolist() for dim in dims if dim in coordinates}
                )
        self.pending.add_series({name: values for name, (_, values) in series.items()})

    def commit(
        self, step: int, state: Mapping[str, np.ndarray], *, stopped: bool = False, is_recorded: bool = True
    ) -> None:
        """After a failed measurement, the step of the checkpoint is still to be recorded."""
        recorded = step if is_recorded else step - 1
        self.spill(recorded)
        checkpoint = self._write(f"checkpoint-{step}.h5", step, *self._state_pieces(state))
        self._commit(
            replace(
                _with_checkpoint(self.manifest, checkpoint, _LATEST_CHECKPOINTS),
                step=max(recorded, self.manifest.step),
                stopped_at=step if stopped else self.manifest.stopped_at,
                parts=self.manifest.parts + self._uncommitted,
            )
        )

    def compact(self) -> None:
        for group in groups_to_merge(self.manifest.parts):
            parts = self.manifest.parts
            first = parts.index(group[0])
            merged = self._write(
                self._output_name(parts[:first], group[-1].step),
                group[-1].step,
                output_rows(group),
                copied_pieces(self._directory, self.manifest, group, self._comm),
            )
            self._commit(replace(self.manifest, parts=[*parts[:first], merged, *parts[first + len(group) :]]))

    def pack(self, step: int, state: Mapping[str, np.ndarray], *, stopped: bool = False) -> None:
        """Commit the whole run as one file, with the manifest inside. Kept checkpoints stay beside it."""
        parts = self.manifest.parts + self._uncommitted
        before, (state_rows, state_pieces) = output_rows(parts), self._state_pieces(state)
        copied = copied_pieces(self._directory, self.manifest, parts, self._comm)

        def with_part(part: Part) -> Manifest:
            manifest = _with_checkpoint(self.manifest, part, latest=1)
            return replace(manifest, step=step, parts=[part], stopped_at=step if stopped else None)

        packed = self._write(
            f"run-{step}.h5",
            step,
            {**(before + self.pending.rows), **state_rows},
            itertools.chain(copied, self.pending.pieces(before), state_pieces),
            lambda part: with_part(part).encode(),
        )
        self._commit(with_part(packed), is_inside=True)

    def _output_name(self, earlier: list[Part], step: int) -> str:
        return f"output-{earlier[-1].step + 1 if earlier else self.manifest.first_step}-{step}.h5"

    def _state_pieces(self, state: Mapping[str, np.ndarray]) -> tuple[dict[str, int], list[Piece]]:
        totals = self._comm.sum(np.array([len(values) for values in state.values()]))
        rows = {CHECKPOINT + name: total for name, total in zip(state, totals.tolist(), strict=True)}
        firsts = (self._comm.share(total).start for total in rows.values())
        return rows, [
            Piece(name, (first,), each)
            for name, first, each in zip(rows, firsts, state.values(), strict=True)
        ]

    def _write(
        self,
        name: str,
        step: int,
        rows: Mapping[str, int],
        pieces: Iterable[Piece],
        heading: Callable[[Part], bytes] | None = None,
    ) -> Part:
        path = self._directory / name
        return write_part(
            self._comm, path, self.manifest, step, dict(rows), pieces, self._check_claim, heading
        )

    def _commit(self, manifest: Manifest, is_inside: bool = False) -> None:
        def replace_and_tidy() -> None:
            self._check_claim()
            if is_inside:
                remove(self._directory / MANIFEST)
            else:
                write_manifest(self._directory, manifest)
            for name in set(names_in(self._directory)) - manifest.files:
                if OWN_FILE.fullmatch(name) or name.startswith(UNFINISHED):
                    remove(self._directory / name)

        self._comm.on_first(replace_and_tidy)
        self.manifest, self._uncommitted = manifest, []


def is_kept(manifest: Manifest, step: int) -> bool:
    """Whether a checkpoint of this step stays. With that of `initial.step`, a replay needs no other run."""
    every = manifest.job["record"].get("keep_checkpoints_every")
    return (
        step in manifest.kept
        or bool(every and step % every == 0)
        or step == manifest.job["initial"].get("step")
    )


def _with_checkpoint(manifest: Manifest, new: Part, latest: int) -> Manifest:
    found = [*(each for each in manifest.checkpoints if each.step < new.step), new]
    kept = {*manifest.kept, *(each.step for each in found if is_kept(manifest, each.step))}
    older = [each for each in found[:-latest] if each.step in kept]
    return replace(manifest, checkpoints=older + found[-latest:], kept=sorted(kept))
