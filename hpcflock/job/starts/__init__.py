"""Initial states from files: NumPy archives, CSV tables and earlier runs."""

from hpcflock.job.starts.reading import read_start, survey_start

__all__ = ["read_start", "survey_start"]
