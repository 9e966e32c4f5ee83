import os
import pty
import select
import shlex
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from hpcflock.host import usable_cores
from hpcflock.launch.detection import detect_launch
from tests.support.mpi import mpirun, mpirun_command

# Each line is one write, so that the lines of several ranks do not mix.
PROBE = """
import sys
from hpcflock.cli.reporting import reported_failures
from hpcflock.launch.initialize import initialize_mpi
with reported_failures():
    comm = initialize_mpi()
sys.stdout.write(f"{comm.rank}/{comm.size}:{'mpi' if 'mpi4py' in sys.modules else 'plain'}\\n")
"""
BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "4"}
HYDRA = {"PMI_RANK": "1", "PMI_SIZE": "2"}


def call(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **options)


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    return [sys.executable, str(tmp_path / "probe.py")]


@pytest.fixture
def run_command(tmp_path):
    (tmp_path / "job.toml").write_text(
        "model = {name = 'vicsek', speed = 0.5, eta = 0.3}\nsystem = {density = 2, box = 16}\n"
    )
    return [sys.executable, "-m", "hpcflock", "run", str(tmp_path / "job.toml"), "-o", str(tmp_path / "out")]


def assert_refused_once(result, tmp_path, cause="does not match the MPI library"):
    assert result.returncode == 2, result.stderr
    assert result.stderr.count(cause) == 1
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("environment", "rank_and_size"),
    [
        ({}, None),
        (BATCH_SCRIPT, None),
        (SRUN, (2, 4)),
        (SRUN | {"SLURM_PTY_PORT": "1"}, None),
        (SRUN | {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, None),
        (SRUN | HYDRA, (1, 2)),
        (SRUN | {"OMPI_COMM_WORLD_RANK": "5", "OMPI_COMM_WORLD_SIZE": "8"}, (5, 8)),
        ({"PMIX_RANK": "3"}, (3, None)),
        ({"PMI_ID": "1", "PMI_PORT": "here:1"}, (1, None)),
        (HYDRA | {"PMI_FD": "999"}, None),
        (HYDRA | {"HPCFLOCK_SERIAL": "1"}, None),
    ],
)
def test_what_counts_as_a_launch(environment, rank_and_size):
    launch = detect_launch(environment)
    assert (launch and (launch.rank, launch.size)) == rank_and_size


def test_a_plain_process_never_imports_mpi(probe):
    assert call(*probe).stdout.split() == ["0/1:plain"]


def test_a_dask_worker_is_alone_whatever_started_it():
    from distributed import Client

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        assert client.submit(detect_launch, HYDRA).result() is None
        assert detect_launch(HYDRA).size == 2


@pytest.mark.mpi
def test_the_matching_launcher_joins_the_ranks(probe):
    result = mpirun(2, *probe)
    assert sorted(result.stdout.split()) == ["0/2:mpi", "1/2:mpi"]


@pytest.mark.mpi
def test_a_launch_without_mpi4py_says_what_to_install(run_command, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = mpirun(2, *run_command, env=hidden)
    assert_refused_once(result, tmp_path, "pip install mpi4py mpich")


@pytest.mark.system
def test_open_mpis_launcher_on_the_mpich_wheel_is_refused(run_command, tmp_path):
    result = call("mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "3", *run_command)
    assert_refused_once(result, tmp_path)
    assert "Open MPI's mpirun started 3 processes, which MPICH" in result.stderr


@pytest.mark.cluster
def test_a_batch_script_is_serial_until_it_calls_srun(probe, tmp_path):
    script = '#!/bin/sh\n"$@"\nsrun --mpi=pmi2 "$@"\n'
    call("sbatch", "--wait", "-n", "2", "-o", "log", "/dev/stdin", *probe, input=script, cwd=tmp_path)
    alone, *launched = (tmp_path / "log").read_text().split()
    assert (alone, sorted(launched)) == ("0/1:plain", ["0/2:mpi", "1/2:mpi"])


@pytest.mark.cluster
@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_srun_with_the_wrong_plugin_is_refused(run_command, tmp_path, plugin):
    result = call("srun", f"--mpi={plugin}", "-n", "2", *run_command)
    assert_refused_once(result, tmp_path)
    assert "--mpi=pmi2" in result.stderr


@pytest.mark.mpi
def test_a_launcher_that_gives_only_a_port(probe):
    launcher, *count = mpirun_command(2)
    assert sorted(call(launcher, "-pmi-port", *count, *probe).stdout.split()) == ["0/2:mpi", "1/2:mpi"]


@pytest.mark.mpi
def test_a_wrapper_passes_its_rank_on_and_a_rank_does_not(probe):
    assert sorted(mpirun(2, "sh", "-c", '"$@"; true', "sh", *probe).stdout.split()) == ["0/2:mpi", "1/2:mpi"]
    parent = f"from mpi4py import MPI; import os; os.system({shlex.join(probe)!r})"
    assert mpirun(2, sys.executable, "-c", parent).stdout.split() == ["0/1:plain"] * 2


@pytest.mark.mpi
def test_waiting_for_ranks_that_never_come_is_told_and_ends():
    script = """
from hpcflock.launch import initialize
initialize._REMARK_AFTER, initialize._GIVE_UP_AFTER = 0.1, 0.3
initialize.initialize_mpi()
"""
    ours, silent = socket.socketpair()
    with ours, silent:
        variables = {"PMI_RANK": "0", "PMI_SIZE": "2", "PMI_FD": str(ours.fileno())}
        result = call(sys.executable, "-c", script, env=os.environ | variables, pass_fds=[ours.fileno()])
    assert result.returncode
    assert "warning: still waiting for the other ranks" in result.stderr
    assert "error: rank 0 gave up" in result.stderr


def type_into(shell, lines):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        ["setsid", "--ctty", *shell], stdin=terminal, stdout=terminal, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while b"ready>" not in shown and select.select([screen], [], [], 60)[0]:
                shown += os.read(screen, 4096)
            os.write(screen, f"{'; '.join(lines)}; exit\n".encode())
            with suppress(OSError):
                while select.select([screen], [], [], 60)[0]:
                    shown += os.read(screen, 4096)
        finally:
            process.kill()
            os.close(screen)
    return shown.decode()


@pytest.mark.cluster
@pytest.mark.parametrize(
    "shell",
    [
        "salloc -n 2 srun --interactive --preserve-env --pty",
        "srun --mpi=pmi2 -n 2 --pty",
        "srun --mpi=pmix -n 2 --pty",
        "srun --mpi=pmi2 -c 2 --pty",
    ],
)
def test_an_interactive_shell_neither_fakes_a_launch_nor_hides_one(probe, tmp_path, shell):
    (tmp_path / "rc").write_text(f"PS1='ready>'; unset HISTFILE; cd {tmp_path}")
    program = shlex.join(probe)
    srun = f"srun --overlap --mpi=pmi2 -n 2 -c 1 {program}"
    lines = {
        "typed": (program, ["0/1:plain"]),
        "srun": (srun, ["0/2:mpi", "1/2:mpi"]),
        "mpiexec": (f"{shlex.join(mpirun_command(2))} -launcher fork {program}", ["0/2:mpi", "1/2:mpi"]),
        "sbatch": (
            f"sbatch -Q --wait -n 2 -c 1 -o sbatch --wrap {shlex.quote(f'{program}; {srun}')}",
            ["0/1:plain", "0/2:mpi", "1/2:mpi"],
        ),
    }
    shown = type_into(
        [*shell.split(), "bash", "--rcfile", tmp_path / "rc"],
        [f"{line} >>{name}" for name, (line, _) in lines.items()],
    )
    found = {name: sorted((tmp_path / name).read_text().split()) for name in lines}
    assert found == {name: expected for name, (_, expected) in lines.items()}, shown


@pytest.mark.cluster
def test_ranks_join_across_nodes_whatever_their_memory_held():
    # MPICH sends unused bytes along with its address, and only zeros are shortened.
    littered = os.environ | {"MALLOC_PERTURB_": "90"}
    program = "import hpcflock.engine\n" + PROBE
    result = call("srun", "--mpi=pmi2", "--nodes=3", sys.executable, "-c", program, env=littered)
    assert sorted(result.stdout.split()) == ["0/3:mpi", "1/3:mpi", "2/3:mpi"], result.stderr


@pytest.mark.mpi
@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
@pytest.mark.parametrize(
    ("before", "options", "sleeps"),
    [("", "-bind-to core", False), ("", "", False), ("ONE_CORE", "", True), ("", "ONE_CORE", True)],
)
def test_waits_sleep_only_where_ranks_outnumber_their_cores(before, options, sleeps):
    script = (
        "import os; from hpcflock.launch.initialize import *; comm = initialize_mpi(); comm.barrier(); "
        "os.write(1, b'%r ' % ('MPIR_CVAR_ENABLE_HEAVY_YIELD' in os.environ))"
    )
    line = f"{before} {shlex.join(mpirun_command(2))} {options} {shlex.join([sys.executable, '-c', script])}"
    line = line.replace("ONE_CORE", f"taskset -c {min(os.sched_getaffinity(0))}")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MPIR_CVAR")}
    assert call(*shlex.split(line), env=environment).stdout.split() == [str(sleeps)] * 2


@pytest.mark.mpi
def test_mpi_is_not_asked_to_serve_several_threads_at_once():
    script = (
        "from hpcflock.launch.initialize import *; initialize_mpi(); from mpi4py import MPI; "
        "assert MPI.Query_thread() == MPI.THREAD_SERIALIZED"
    )
    assert mpirun(2, sys.executable, "-c", script).returncode == 0
