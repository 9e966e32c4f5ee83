"""Starting real MPI ranks from a test."""

import os
import shlex
import subprocess
import sys
from pathlib import Path


def mpirun_command(ranks):
    """The launcher beside this Python, unless HPCFLOCK_TEST_MPIEXEC names another."""
    beside = Path(sys.executable).with_name("mpiexec")
    default = shlex.quote(str(beside)) if beside.exists() else "mpiexec"
    return [*shlex.split(os.environ.get("HPCFLOCK_TEST_MPIEXEC", default)), "-n", str(ranks)]


def mpirun(ranks, *argv, **options):
    options = {"capture_output": True, "text": True, "timeout": 600, "stdin": subprocess.DEVNULL, **options}
    return subprocess.run([*mpirun_command(ranks), *map(str, argv)], **options)
