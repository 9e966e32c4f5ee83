"""xarray.open_dataset(DIR, engine="hpcflock"), for runs and campaigns."""

from pathlib import Path
from typing import Any

import xarray
from xarray.backends import BackendEntrypoint


class HpcflockBackend(BackendEntrypoint):
    description = "Open the directory of an hpcflock run or campaign"

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xarray.Dataset:  # type: ignore[override]
        # xarray loads every backend when it opens any file, so ours is imported only on use.
        from hpcflock.campaigns import is_campaign
        from hpcflock.campaigns.stored.dataset import unchunked_campaign
        from hpcflock.storage.datasets import unchunked_run

        directory = Path(filename_or_obj).absolute()
        dataset = unchunked_campaign(directory) if is_campaign(directory) else unchunked_run(directory)
        return dataset.drop_vars(drop_variables or (), errors="ignore")
