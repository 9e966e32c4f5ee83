"""The findings of `hpcflock doctor`: what this machine and this installation can do."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import hpcflock
from hpcflock.campaigns.slurm.commands import call_once
from hpcflock.campaigns.slurm.jobs import clusters_of
from hpcflock.domain.communicator import Communicator
from hpcflock.errors import HpcflockError, InputError
from hpcflock.host import available_memory, usable_cores
from hpcflock.job.resources import in_units
from hpcflock.launch.library import load_mpi, loaded_library
from hpcflock.launch.roll_call import roll_call
from hpcflock.launch.start_ranks import Launcher, default_launcher

_PATIENCE = 60


def findings(comm: Communicator) -> Iterator[tuple[str, str]]:
    """Each with its topic. Only rank 0 has any."""
    joined = roll_call(comm)
    topics = {
        "hpcflock": versions(),
        "machine": machine(),
        "MPI library": mpi_library(),
        "launcher": iter([f"ok: {joined}"]) if comm.size > 1 else launchers(),
        "HDF5": hdf5(),
        "SLURM": slurm(),
        "kernel cache": kernel_cache(),
    }
    for topic, lines in topics.items() if comm.rank == 0 else ():
        yield from ((topic, line) for line in lines)


def versions() -> Iterator[str]:
    yield f"{hpcflock.__version__} in {Path(hpcflock.__file__).parent}"
    packages = ", ".join(f"{name} {_installed(name)}" for name in ("numpy", "numba", "xarray", "dask"))
    yield f"Python {platform.python_version()}, {packages}"


def machine() -> Iterator[str]:
    from llvmlite.binding import get_host_cpu_name

    yield (
        f"{platform.machine()} ({get_host_cpu_name()}), {usable_cores()} usable cores, "
        f"{in_units(available_memory())} of memory available"
    )


def mpi_library() -> Iterator[str]:
    try:
        yield f"{loaded_library()}, through mpi4py {_installed('mpi4py')}"
    except InputError as error:
        yield "none, which serial runs and campaigns do not need"
        yield str(error)
    if _installed("mpich") and shutil.which("sbatch"):
        yield "note: the mpich package hides the site's MPI; for runs across nodes, pip uninstall mpich"


def launchers() -> Iterator[str]:
    """Starts two ranks as --ranks does, and with each launcher that a user might type."""
    try:
        load_mpi()
    except InputError:
        yield "not tried without an MPI library"
        return
    try:
        own = default_launcher()
        yield _try_launcher(own, f"--ranks, with {own.words[0]},")
    except InputError as error:
        yield f"problem: --ranks cannot work here: {error}"
    on_path = {os.path.realpath(path): path for name in ("mpirun", "mpiexec") if (path := shutil.which(name))}
    for path in on_path.values():
        yield _try_launcher(Launcher((path,), True), path)


def hdf5() -> Iterator[str]:
    import h5py

    mode = "h5py's mpio driver" if h5py.get_config().mpi else "MPI-IO at dataset offsets (h5py has no mpio)"
    yield f"{h5py.version.hdf5_version}, through h5py {h5py.__version__}"
    yield f"ranks write one file with {mode}"


def slurm() -> Iterator[str]:
    if not shutil.which("sbatch"):
        yield "no sbatch on PATH, so campaigns run on this machine"
        return
    try:
        clusters = ",".join(sorted(clusters_of("")))
        partitions = call_once("sinfo", "--noheader", "--format=%P", cluster=clusters).split()
        yield f"ok: {call_once('sbatch', '--version').strip()}, partitions {', '.join(partitions)}"
        yield "try a site file with hpcflock doctor --cluster SITE.toml"
    except HpcflockError as error:
        yield f"problem: sbatch is installed, but {error}"
    jobqueue = _installed("dask-jobqueue")
    yield f"dask-jobqueue {jobqueue}" if jobqueue else "problem: --cluster needs pip install dask-jobqueue"


def kernel_cache() -> Iterator[str]:
    from hpcflock.compiler.cache import cache_directory

    directory = cache_directory()
    if directory is None:
        yield "problem: no place to write it, so every run compiles; set HPCFLOCK_CACHE to a directory"
        return
    sizes = [path.stat().st_size for path in directory.rglob("*") if path.is_file()]
    state = f"{len(sizes)} files, {in_units(sum(sizes))}" if sizes else "empty: the first run compiles"
    yield f"{directory} ({state})"


def _try_launcher(launcher: Launcher, name: str) -> str:
    try:
        with subprocess.Popen(
            launcher.command(2, sys.executable, "-m", "hpcflock.launch.roll_call"),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=launcher.environment(),
            text=True,
            errors="replace",
        ) as process:
            try:
                said, _ = process.communicate(timeout=_PATIENCE)
            except subprocess.TimeoutExpired:
                # Asked and not killed, so that it takes its ranks along.
                process.terminate()
                said = f"no answer in {_PATIENCE} s"
    except OSError as error:
        said = str(error)
    if "2 ranks joined" in said:
        return f"ok: {name} ran two ranks"
    if "1 ranks joined" in said or "does not match the MPI library" in said:
        return f"problem: {name} belongs to another MPI, do not use it"
    return f"problem: {name} failed: {_first_words(said)}"


def _first_words(said: str) -> str:
    return next((line for line in said.splitlines() if line.strip("- ")), "no message")


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
