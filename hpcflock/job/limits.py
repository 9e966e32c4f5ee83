"""The largest inputs that are accepted. docs/limits.md lists them for users."""

from numbers import Integral
from typing import SupportsInt

from hpcflock.errors import InputError
from hpcflock.job.messages import show

MAX_PARTICLES = 2 * 10**9
MAX_STEPS = 10**15
MAX_RUNS = 10**7
MAX_RANKS = 10**6
MAX_SEED = 2**63 - 1
# A kernel's code grows with the species, and much faster if it sums over each apart.
MAX_SPECIES = 2**16
MAX_SPECIES_APART = 512
MAX_MEASURES = 100

MAX_TOML_BYTES = 16 << 20
MAX_NESTING = 100
# So that every whole number can become a float.
MAX_DIGITS = 308


def checked_ranks(given: object) -> int | None:
    """A number of ranks as a job, an option or an argument gives it. None stands for "auto"."""
    if isinstance(given, str) and given.lower() == "auto":
        return None
    is_whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if is_whole and given is not True and isinstance(given, SupportsInt) and 1 <= int(given) <= MAX_RANKS:
        return int(given)
    raise InputError(f'ranks = {show(given)}: give a whole number from 1 up to {MAX_RANKS:,}, or "auto"')
