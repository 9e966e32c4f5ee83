"""The findings of hpcflock doctor: of this machine, and of a cluster."""
