"""Runs and campaigns in the formats of other programs."""

from hpcflock.exports.formats import export

__all__ = ["export"]
