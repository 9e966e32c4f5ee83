"""A program for launchers to start, which says whether its ranks find each other."""

import socket
import sys

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import InputError
from hpcflock.launch.initialize import initialize_mpi


def roll_call(comm: Communicator) -> str:
    """Collective."""
    hosts = len(set(comm.collect(socket.gethostname())))
    return f"{comm.size} ranks joined on {hosts} host{'s' * (hosts > 1)}"


if __name__ == "__main__":
    try:
        sys.stdout.write(f"{roll_call(initialize_mpi())}\n")
    except InputError as error:
        sys.exit(f"error: {error}")
