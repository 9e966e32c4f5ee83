"""hpcflock doctor"""

import socket

import typer


def command() -> None:
    """Check this installation: MPI library and launcher, HDF5 mode, SLURM, kernel cache.

    Under mpiexec or srun it shows whether the ranks find each other.
    """
    from hpcflock.cli import checkup
    from hpcflock.parallel.launcher import launched_communicator

    comm = launched_communicator()
    hosts = set(comm.collect(socket.gethostname()))
    if comm.rank > 0:
        return
    joined = f"ok: {comm.size} ranks joined on {len(hosts)} host{'s' * (len(hosts) > 1)}"
    topics = {
        "hpcflock": checkup.versions,
        "machine": checkup.machine,
        "MPI library": checkup.mpi_library,
        "launcher": (lambda: [joined]) if comm.size > 1 else checkup.launchers,
        "HDF5": checkup.hdf5,
        "SLURM": checkup.slurm,
        "kernel cache": checkup.kernel_cache,
    }
    for topic, check in topics.items():
        for number, finding in enumerate(check()):
            typer.echo(f"{'' if number else topic:<14}{finding}")
