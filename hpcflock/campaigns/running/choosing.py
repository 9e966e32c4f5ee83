"""Which pool of workers a campaign gets."""

from pathlib import Path
from typing import TYPE_CHECKING

from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.pools.local import LocalPool
from hpcflock.campaigns.slurm.pool import SlurmPool
from hpcflock.campaigns.slurm.site import SiteSource, load_site

if TYPE_CHECKING:
    from distributed import Client


def choose_pool(
    directory: Path, client: "Client | None", workers: int | None, site: SiteSource | None
) -> Pool:
    if client is not None:
        return Pool(client)
    return LocalPool(workers) if site is None else SlurmPool(load_site(site), directory)
