"""Initial states from one frame of a file, from an earlier run, or from a dataset.

Read `survey.py` first: one pass checks the start when the job is loaded. `reading.py` gives a rank its rows.
"""

from hpcflock.initial.from_file.origins import Held, Origin
from hpcflock.initial.from_file.reading import read_start
from hpcflock.initial.from_file.survey import Survey

__all__ = ["Held", "Origin", "Survey", "read_start"]
