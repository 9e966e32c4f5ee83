"""xarray.open_dataset(DIR, engine="hpcflock"), for runs and campaigns."""

from pathlib import Path
from typing import Any

import xarray
from xarray.backends import BackendEntrypoint

_DECODERS = {
    *("mask_and_scale", "concat_characters", "use_cftime"),
    *("decode_times", "decode_timedelta", "decode_coords"),
}


class HpcflockBackend(BackendEntrypoint):
    description = "Open the directory of an hpcflock run or campaign"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, **decoders: Any
    ) -> xarray.Dataset:  # type: ignore[override]
        # xarray loads every backend when it opens any file, so ours is imported only on use.
        from hpcflock.campaigns import is_campaign
        from hpcflock.campaigns.stored.dataset import unchunked_campaign
        from hpcflock.storage.datasets import unchunked_run

        # Nothing is stored encoded, so xarray's own switches change nothing. Any other word is a mistake.
        if unknown := sorted(decoders.keys() - _DECODERS):
            raise TypeError(f"the hpcflock engine takes no {', '.join(unknown)}")
        directory = Path(filename_or_obj).expanduser().absolute()
        dataset = unchunked_campaign(directory) if is_campaign(directory) else unchunked_run(directory)
        return dataset.drop_vars(drop_variables or (), errors="ignore")
