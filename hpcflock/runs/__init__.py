"""One job, run into a directory."""

from hpcflock.runs.watched import run

__all__ = ["run"]
