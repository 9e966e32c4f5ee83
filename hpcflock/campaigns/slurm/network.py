"""Where the scheduler listens for the workers."""

import socket
from contextlib import suppress
from ipaddress import ip_address

import psutil

from hpcflock.campaigns.slurm.site import Site
from hpcflock.errors import InputError
from hpcflock.job.messages import show, suggest


def scheduler_place(site: Site) -> dict[str, str]:
    """As options of dask's Scheduler. Left alone, it would look for a route to the internet."""
    key = "scheduler_interface" if site.scheduler_interface else "interface"
    name, known = getattr(site, key), psutil.net_if_addrs()
    if name and name not in known:
        raise InputError(
            f"the site file's {key} = {show(name)}: this host has no such network interface; "
            f"{suggest(name, known)}. Set scheduler_interface if the nodes have other names"
        )
    if name:
        return {"interface": name}
    addresses = list(interfaces().values())
    with suppress(OSError):
        # Many systems give their own name a loopback address, which is not among these.
        if (own := socket.gethostbyname(socket.gethostname())) in addresses:
            return {"host": own}
    return {"host": next(iter(addresses), "127.0.0.1")}


def interfaces() -> dict[str, str]:
    """Those that are up and lead away from this host, with their addresses."""
    states = psutil.net_if_stats()
    return {
        name: each.address
        for name, addresses in psutil.net_if_addrs().items()
        for each in reversed(addresses)
        if each.family == socket.AF_INET and not ip_address(each.address).is_loopback
        if name not in states or states[name].isup
    }
