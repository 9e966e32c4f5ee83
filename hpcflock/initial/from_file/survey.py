"""One pass over a start, which checks every row and holds a block of rows at a time."""

import hashlib
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.grids.sources import in_pieces
from hpcflock.initial.from_file.frame import IdsOutOfOrder
from hpcflock.initial.from_file.origins import Held, Origin
from hpcflock.initial.from_file.species import Census, Label
from hpcflock.readers.source import SPECIES, Box, reading


class Survey(NamedTuple):
    origin: Origin
    particles: int
    # Of the values, so it is the same however they were saved.
    digest: str
    needs_sorting: bool
    depends_on_box: bool
    box: Box | None
    # The least and the greatest position along each axis.
    corners: tuple[tuple[float, ...], ...]
    # How many particles have each label, if the start has species.
    species: tuple[tuple[Label, int], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def survey_start(origin: Origin) -> Survey:
    with reading(origin.place):
        # A state in memory must not be kept alive by the cache.
        return (_survey.__wrapped__ if isinstance(origin.place, Held) else _survey)(origin, origin.version())


@lru_cache(maxsize=256)
def _survey(origin: Origin, version: tuple[int, ...]) -> Survey:
    try:
        return _one_pass(origin, sort=False)
    except IdsOutOfOrder:
        return _one_pass(origin, sort=True)


def _one_pass(origin: Origin, sort: bool) -> Survey:
    frame, particles, census = origin.open(), 0, Census()
    hashes: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
    low, high = np.full(1, np.inf), np.full(1, -np.inf)
    for block in frame.blocks(origin.box, sort):
        particles += len(block["position"])
        axes = block["position"].T
        low, high = np.minimum(low, [x.min() for x in axes]), np.maximum(high, [x.max() for x in axes])
        # The species are no part of the digest: they must be those that the job has anyway.
        if SPECIES in block:
            census.add(block.pop(SPECIES))
        for name, values in block.items():
            # Adding zero turns -0.0 into 0.0.
            hashes[name].update(np.ascontiguousarray(values + 0.0, "<f8").data)
    if not particles:
        raise InputError("holds no particles; give one row for each")
    for name, values in origin.grids().items():
        for rows in in_pieces(slice(0, len(values)), values[:1].shape):
            hashes[name].update(np.ascontiguousarray(values[rows] + 0.0, "<f8").data)
    notes = list(frame.notes)
    if origin.request.species > 1 and census.counts()[1:]:
        if not census.is_in_order:
            if isinstance(origin.place, Held):
                raise InputError(
                    'its particles are not in the order of their species: use .sortby("species"), '
                    'or .drop_vars("species") to assign them anew'
                )
            raise IdsOutOfOrder
        labels = [label for label, _ in census.counts()]
        if sort or labels != list(range(len(labels))):
            notes.append(f"its particles are numbered in the order of their species, {labels}")
    whole = hashlib.sha256(b"".join(name.encode() + hashes[name].digest() for name in sorted(hashes)))
    box = frame.box and frame.box.cut(len(low))
    return Survey(
        origin,
        particles,
        whole.hexdigest()[:32],
        sort,
        frame.depends_on_box,
        box if box and len(box.sides) == len(low) and all(0 < side < np.inf for side in box.sides) else None,
        (tuple(low.tolist()), tuple(high.tolist())),
        census.counts(),
        tuple(notes),
        tuple(frame.warnings),
    )
