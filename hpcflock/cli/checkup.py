"""The findings of hpcflock doctor, a few lines for each topic."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import hpcflock
from hpcflock.errors import InputError
from hpcflock.host import available_memory
from hpcflock.job.resources import in_units
from hpcflock.parallel.launcher import library_name, load_mpi

_PATIENCE = 20
_TWO_RANKS = """
from hpcflock.errors import InputError
from hpcflock.parallel.launcher import launched_communicator
try:
    print("ranks joined:", launched_communicator().size, flush=True)
except InputError:
    print("ranks joined: 1", flush=True)
"""


def versions() -> Iterator[str]:
    yield f"{hpcflock.__version__} in {Path(hpcflock.__file__).parent}"
    packages = ", ".join(f"{name} {_installed(name)}" for name in ("numpy", "numba", "xarray", "dask"))
    yield f"Python {platform.python_version()}, {packages}"


def machine() -> Iterator[str]:
    from dask.system import CPU_COUNT
    from llvmlite.binding import get_host_cpu_name

    yield (
        f"{platform.machine()} ({get_host_cpu_name()}), {CPU_COUNT} usable cores, "
        f"{in_units(available_memory())} of memory available"
    )


def mpi_library() -> Iterator[str]:
    try:
        yield f"{library_name(load_mpi())}, through mpi4py {_installed('mpi4py')}"
    except InputError as error:
        yield "none, which serial runs and campaigns do not need"
        yield str(error)
    if _installed("mpich") and shutil.which("sbatch"):
        yield "note: the mpich package hides the site's MPI; for runs across nodes, pip uninstall mpich"


def launchers() -> Iterator[str]:
    """Starts two ranks with each launcher that a user might type."""
    try:
        load_mpi()
    except InputError:
        yield "not tried without an MPI library"
        return
    on_path = [found for name in ("mpiexec", "mpirun") if (found := shutil.which(name))]
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    distinct: dict[str, str] = {}
    for launcher in filter(None, (*on_path, beside_python)):
        distinct.setdefault(os.path.realpath(launcher), launcher)
    for launcher in distinct.values():
        yield _try_launcher(launcher) + ("" if launcher in on_path else " (not the one on PATH)")
    if not distinct:
        yield "no mpiexec or mpirun on PATH; under SLURM, try srun -n 2 hpcflock doctor"


def hdf5() -> Iterator[str]:
    import h5py

    mode = "h5py's mpio driver" if h5py.get_config().mpi else "MPI-IO at dataset offsets (h5py has no mpio)"
    yield f"{h5py.version.hdf5_version}, through h5py {h5py.__version__}"
    yield f"ranks write one file with {mode}"


def slurm() -> Iterator[str]:
    if not shutil.which("sbatch"):
        yield "no sbatch on PATH, so campaigns run on this machine"
        return
    answered, partitions = _ask("sinfo", "--noheader", "--format=%P")
    if answered:
        yield f"ok: {_ask('sbatch', '--version')[1]}, partitions {', '.join(partitions.split())}"
    else:
        yield f"problem: sbatch is installed, but sinfo fails: {_first_words(partitions)}"
    jobqueue = _installed("dask-jobqueue")
    yield f"dask-jobqueue {jobqueue}" if jobqueue else "problem: --cluster needs pip install dask-jobqueue"


def kernel_cache() -> Iterator[str]:
    from hpcflock.kernels.cache import cache_directory

    directory = cache_directory()
    if directory is None:
        yield "problem: no place to write it, so every run compiles; set HPCFLOCK_CACHE to a directory"
        return
    sizes = [path.stat().st_size for path in directory.rglob("*") if path.is_file()]
    state = f"{len(sizes)} files, {in_units(sum(sizes))}" if sizes else "empty: the first run compiles"
    yield f"{directory} ({state})"


def _try_launcher(launcher: str) -> str:
    succeeded, said = _ask(launcher, "-n", "2", sys.executable, "-c", _TWO_RANKS)
    if succeeded and "ranks joined: 2" in said:
        return f"ok: {launcher} ran two ranks"
    if "ranks joined: 1" in said:
        return f"problem: {launcher} belongs to another MPI, do not use it"
    return f"problem: {launcher} failed: {_first_words(said)}"


def _ask(*command: str) -> tuple[bool, str]:
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        return False, str(error)
    with process:
        try:
            said, _ = process.communicate(timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            # Asked and not killed, so that a launcher takes its ranks along.
            process.terminate()
            return False, f"no answer in {_PATIENCE} s"
    return process.returncode == 0, said.strip()


def _first_words(said: str) -> str:
    return next((line for line in said.splitlines() if line.strip("- ")), "no message")


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
