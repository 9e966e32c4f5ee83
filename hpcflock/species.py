"""Which particle is of which species. Ids are in the order of the species, so no record has to say."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

# The dimension of a quantity that is given for each species. `species` itself is that of each particle.
SPECIES_DIM = "of_species"


def species_starts(shares: Sequence[float] | None, particles: int) -> tuple[int, ...]:
    """The first id of each species."""
    shares = shares or (1.0,)
    *before, whole = accumulate(shares, initial=0.0)
    return tuple(round(share / whole * particles) for share in before)


def species_of(ids: np.ndarray, starts: Sequence[int]) -> np.ndarray:
    return np.searchsorted(starts[1:], ids, side="right").astype(np.int32)
