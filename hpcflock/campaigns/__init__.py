"""Many runs from one job file. See docs/campaigns.md."""

from hpcflock.campaigns.index import is_campaign
from hpcflock.campaigns.interface import campaign, open_campaign, open_point
from hpcflock.campaigns.survey import status

__all__ = ["campaign", "is_campaign", "open_campaign", "open_point", "status"]
