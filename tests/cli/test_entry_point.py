import subprocess
import sys
from pathlib import Path

import pytest

import hpcflock
from hpcflock.cli import COMMANDS
from hpcflock.cli.reporting import reported_failures
from hpcflock.errors import InputError, StorageError


def call(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_help_lists_every_command_and_imports_nothing_heavy():
    result = call(sys.executable, "-X", "importtime", "-m", "hpcflock", "--help")
    listed = [line.split()[0] for line in result.stdout.partition("Commands:\n")[2].splitlines()]
    assert listed == list(COMMANDS)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "numba", "h5py", "xarray", "dask", "matplotlib", "mpi4py"}


def test_the_installed_script_tells_its_version():
    result = call(Path(sys.executable).with_name("hpcflock"), "--version")
    assert result.stdout == f"hpcflock {hpcflock.__version__}\n"


@pytest.mark.parametrize(("error", "status"), [(InputError("why"), 2), (StorageError("why"), 1)])
def test_a_known_failure_is_one_line_and_a_status(error, status, capsys):
    with pytest.raises(SystemExit) as stop, reported_failures():
        raise error
    assert (stop.value.code, capsys.readouterr().err) == (status, "error: why\n")


@pytest.mark.parametrize(
    ("override", "cause"),
    [("model.sped=1", "did you mean speed?"), ("system.box=31000", "of memory on this host")],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, override, cause):
    job, out = tmp_path / "job.toml", tmp_path / "out"
    job.write_text("model = {name = 'vicsek', speed = 0.5, eta = 0.3}\nsystem = {density = 2, box = 16}\n")
    # The limit makes 2·10⁹ particles too many on any machine.
    limited = ("sh", "-c", 'ulimit -v 64000000; exec "$@"', "sh")
    result = call(*limited, sys.executable, "-m", "hpcflock", "run", job, "-o", out, "--set", override)
    assert result.returncode == 2
    (message,) = result.stderr.splitlines()
    assert cause in message
    assert not out.exists()
