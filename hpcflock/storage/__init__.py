"""The trajectory, time series and checkpoints of a run, as HDF5 files that a crash cannot spoil.

A file never changes, and counts only once the run's manifest lists it. Begin with `manifest.py`, then
`writer.py` and `reading.py`. `datasets.py` opens a run in xarray. docs/file-format.md gives the format.
"""

from hpcflock.storage.datasets import load_state, open_run, series_dataset, state_dataset
from hpcflock.storage.reading import read_checkpoint

__all__ = ["load_state", "open_run", "read_checkpoint", "series_dataset", "state_dataset"]
