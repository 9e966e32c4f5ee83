"""Many runs from one job file. See docs/campaigns.md."""

from hpcflock.campaigns.functions import campaign, map_points, open_campaign, open_point
from hpcflock.campaigns.stored.index import is_campaign
from hpcflock.campaigns.stored.status import status

__all__ = ["campaign", "is_campaign", "map_points", "open_campaign", "open_point", "status"]
