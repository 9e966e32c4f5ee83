"""Letting MPICH start across nodes under `srun --mpi=pmi2`.

SLURM offers values of 1,024 characters, but reads no request of more than 1,024 in all, and then never
answers. MPICH's network address may be that long, and it cuts a value into pieces of the length offered.
So while MPI starts, a go-between lowers the offer.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcflock.launch.detection import is_socket

# A process of its own, because MPI_Init holds the GIL.
_GO_BETWEEN = """
import os, select, sys
rank, slurm = map(int, sys.argv[1:])
while True:
    for source in select.select([rank, slurm], [], [])[0]:
        said = os.read(source, 65536) or sys.exit()
        os.write(rank + slurm - source, said.replace(b"vallen_max=1024", b"vallen_max=768"))
"""


@contextmanager
def short_requests(launcher: str, vendor: str) -> Iterator[None]:
    if vendor != "MPICH" or launcher != "srun" or not is_socket(os.environ.get("PMI_FD", "")):
        yield
        return
    descriptor = int(os.environ["PMI_FD"])
    ours, theirs = socket.socketpair()
    with ours, theirs, socket.socket(fileno=os.dup(descriptor)) as slurm:
        ends = (theirs.fileno(), slurm.fileno())
        command = [sys.executable, "-I", "-S", "-c", _GO_BETWEEN, *map(str, ends)]
        with subprocess.Popen(command, pass_fds=ends, start_new_session=True) as go_between:
            os.dup2(ours.fileno(), descriptor)
            try:
                yield
            finally:
                os.dup2(slurm.fileno(), descriptor)
                go_between.kill()
