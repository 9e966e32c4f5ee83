"""Which MPI library mpi4py uses."""

import json
import re
import subprocess
import sys
import warnings
from functools import cache
from types import ModuleType
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.launch.detection import without_launch

_INSTALL_MPI = (
    "On a cluster, load the site's MPI module and `pip install mpi4py`; elsewhere `pip install mpi4py mpich`"
)
_PATIENCE = 120
_ASK_LIBRARY = """
import json, mpi4py
mpi4py.rc(initialize=False)
try:
    from mpi4py import MPI
except RuntimeError as error:
    raise SystemExit(str(error).splitlines()[0])
print(json.dumps([*MPI.get_vendor(), MPI.Get_library_version()]))
"""


class MpiLibrary(NamedTuple):
    # mpi4py's word for it, which is "MPICH" for Cray's too.
    vendor: str
    version: tuple[int, ...]
    # What the library says of itself. MPICH and MVAPICH list their options of configure.
    build: str

    def __str__(self) -> str:
        return f"{self.vendor} {'.'.join(map(str, self.version))}"

    @property
    def srun_plugin(self) -> str:
        """The value of srun's --mpi with which its ranks find each other."""
        if "CRAY MPICH" in self.build:
            return "cray_shasta"
        has_pmix = self.vendor == "Open MPI" or re.search(r"--with-pmi(=pmix|x(?!=no))", self.build)
        return "pmix" if has_pmix else "pmi2"


def load_mpi() -> ModuleType:
    """The module mpi4py.MPI, without initializing MPI."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"MPI is not available ({str(error).splitlines()[0]}). {_INSTALL_MPI}") from None
    return MPI


def loaded_library() -> MpiLibrary:
    mpi = load_mpi()
    vendor, version = mpi.get_vendor()
    return MpiLibrary(vendor, version, mpi.Get_library_version())


@cache
def installed_library() -> MpiLibrary:
    """Asked of another process: loaded here, mpi4py would be left uninitialized for the user's own code."""
    answer = ask(sys.executable, "-c", _ASK_LIBRARY)
    if answer.returncode:
        cause = (answer.stderr.strip() or "it crashed").splitlines()[-1]
        raise InputError(f"MPI is not available ({cause}). {_INSTALL_MPI}")
    vendor, version, build = json.loads(answer.stdout.strip().splitlines()[-1])
    return MpiLibrary(vendor, tuple(version), build)


def ask(*command: str) -> subprocess.CompletedProcess[str]:
    """Run a short program outside any launch. One that is missing or hangs counts as failed."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=without_launch(),
            timeout=_PATIENCE,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
