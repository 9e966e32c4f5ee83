"""Domain decomposition: each rank owns the particles in one subdomain, and has ghosts in a halo around it.

Begin with `decomposition.py`, which keeps the subdomains and the plan of the exchange. `halo_exchange.py`
packs the ghosts and the migrating particles, and `messages.py` sends them. `load_balance.py` says when the
borders should move, and `partition.py` where to.
"""
