"""Which particle is of which species. Ids are in the order of the species, so no record has to say."""

from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray

# The dimension of a quantity that is given for each species. `species` itself is that of each particle.
SPECIES_DIM = "of_species"


def species_starts(shares: Sequence[float] | None, particles: int) -> tuple[int, ...]:
    """The first id of each species."""
    shares = shares or (1.0,)
    *before, whole = accumulate(shares, initial=0.0)
    return tuple(round(share / whole * particles) for share in before)


def species_apart(data: "xarray.Dataset") -> "xarray.Dataset":
    """With a variable for each species, such as polarization_by_species_0, in place of their dimension."""
    apart = {
        f"{name}_{species}": values.sel({SPECIES_DIM: species}, drop=True)
        for name, values in data.items()
        if SPECIES_DIM in values.dims
        for species in values[SPECIES_DIM].values
    }
    return data.drop_dims(SPECIES_DIM, errors="ignore").assign(apart)


def species_of(ids: np.ndarray, starts: Sequence[int]) -> np.ndarray:
    return np.searchsorted(starts[1:], ids, side="right").astype(np.int32)
