"""Analysis of runs and campaigns. Everything takes and returns xarray objects."""

from hpcflock.stats.summary import summarize

__all__ = ["summarize"]
