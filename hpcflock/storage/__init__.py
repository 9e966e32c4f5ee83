"""A run's directory: immutable HDF5 parts, and the manifest that commits them. See docs/file-format.md."""

from hpcflock.storage.datasets import load_state, open_run, series_dataset, state_dataset
from hpcflock.storage.reading import read_checkpoint

__all__ = ["load_state", "open_run", "read_checkpoint", "series_dataset", "state_dataset"]
