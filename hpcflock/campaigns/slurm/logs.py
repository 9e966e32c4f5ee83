"""Why a job did nothing, from its log, and which key of the site file to change."""

import re
from pathlib import Path

from hpcflock.campaigns.pools.base import end_of_log
from hpcflock.campaigns.slurm.network import interfaces

# The first that a log matches is taken.
_SYMPTOMS = {
    r"python\S*: (No such file|command not|Permission)|execve\(\)|No module named '?(hpcflock|distributed)": (
        "The nodes do not find this installation: put it on a shared file system, or set python or prologue"
    ),
    "is not a valid network interface": "The nodes have no such interface: change interface",
    "MPI is not available": "The nodes do not find the MPI library: load its module in prologue",
    "does not match the MPI library|gave up waiting|PMI|(?i:mpi plugin|mpi type)": (
        "The ranks do not join: set srun_options to an --mpi that `srun --mpi=list` shows and your MPI knows"
    ),
    "(?i:oom.kill|out of memory)": "They ran out of memory: raise memory",
    "DUE TO TIME LIMIT": "They reached their walltime first: raise walltime, or shorten prologue",
    "Waiting to connect|Start Nanny|Closing Nanny|Closing worker|start timed out": (
        "The nodes cannot reach this host: set interface, and scheduler_interface to one of {interfaces}; "
        "or add --submit, so that the driver runs on a node"
    ),
}


def explain_silence(log: Path, scheduler: str, has_expired: bool) -> str:
    if has_expired:
        return (
            "the workers' jobs reached their walltime before they could work. "
            f"Raise walltime, or lower margin. {log} ends:\n{end_of_log(log)}"
        )
    return f"the workers' jobs ended without reaching the scheduler at {scheduler}. {explain(log)}"


def explain(log: Path) -> str:
    try:
        said = log.read_text(errors="replace")
    except OSError:
        return (
            f"There is no log, so the nodes cannot write to {log.parent}: choose -o on a shared file system"
        )
    advice = next((each for symptom, each in _SYMPTOMS.items() if re.search(symptom, said)), "Check prologue")
    return f"{advice.format(interfaces=', '.join(interfaces()))}. {log} ends:\n{end_of_log(log)}"
