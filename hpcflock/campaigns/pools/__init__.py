"""Pools of dask workers, to which a campaign hands its runs. Read `base.py` first.

It is the pool of a client that the user brings, and the pattern for the others: `local.py` for this machine,
and `slurm/pool.py` for a cluster.
"""

from hpcflock.campaigns.pools.base import Pool

__all__ = ["Pool"]
