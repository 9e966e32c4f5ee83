"""Campaigns: parameter sweeps, with many runs from one job file. Read functions.py first.

`planning` turns the sweep into checked points, one of the `protocols` says which runs exist, `running` hands
them to the workers of one of the `pools`, and `stored` reads the directory. See docs/campaigns.md.
"""

from hpcflock.campaigns.functions import campaign, map_points, open_campaign, open_point
from hpcflock.campaigns.stored.index import is_campaign
from hpcflock.campaigns.stored.status import status

__all__ = ["campaign", "is_campaign", "map_points", "open_campaign", "open_point", "status"]
