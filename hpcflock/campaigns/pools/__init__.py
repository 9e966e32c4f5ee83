"""Where a campaign's workers come from."""

from pathlib import Path
from typing import Any

from hpcflock.campaigns.pools.base import Pool


def choose_pool(directory: Path, client: Any, workers: int | None, site: Any) -> Pool:
    if client is not None:
        return Pool(client)
    if site is not None:
        from hpcflock.campaigns.pools.slurm import SlurmPool
        from hpcflock.campaigns.slurm.site import load_site

        return SlurmPool(load_site(site), directory)
    from hpcflock.campaigns.pools.local import LocalPool

    return LocalPool(workers)
