"""Initial states from one frame of a file, from an earlier run, or from a dataset."""

from hpcflock.job.starts.fitting import system_of_start
from hpcflock.job.starts.origins import Held, Origin
from hpcflock.job.starts.reading import read_start
from hpcflock.job.starts.survey import Survey

__all__ = ["Held", "Origin", "Survey", "read_start", "system_of_start"]
