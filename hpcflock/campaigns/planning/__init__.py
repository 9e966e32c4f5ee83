"""From a sweep to points, each a checked job. Nothing here runs or writes. Read plan.py first."""
