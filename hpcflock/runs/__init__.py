"""One job, run into a directory, with checkpoints from which it resumes. Read `runner.py` first.

`runner.py` is the loop that steps, records and commits. `interface.py` puts `hpcflock.run` and the command
around it, and `on_ranks.py` runs it on MPI ranks that this process starts.
"""

from hpcflock.runs.interface import run

__all__ = ["run"]
