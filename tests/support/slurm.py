"""The private SLURM of `make test-cluster`: see with-cluster."""

import os
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.commands import wait_until, write_toml

AWKWARD = """my "runs" $HOME `touch gotcha` it's 100%j #1"""


def ask(*command):
    # Never the SLURM of a real cluster, where these tests would cancel the user's jobs.
    with open(os.environ["SLURM_CONF"]) as configuration:
        assert "ClusterName=sandbox" in configuration.read(), "run these tests with make test-cluster"
    return subprocess.check_output(list(map(str, command)), text=True).splitlines()


def queue(*options):
    return ask("squeue", "--noheader", "--format=%i", *options)


def write_site(directory, **changes):
    site = {"walltime": "10", "cores": 1, "memory": "2GB", "partition": "debug", **changes}
    return write_toml(directory / "site.toml", {key: value for key, value in site.items() if value})


def stand_in(directory, **scripts):
    """An environment in which these shell lines come before the real commands, which they know as $real."""
    (directory / "bin").mkdir(exist_ok=True)
    for name, lines in scripts.items():
        real = shlex.quote(shutil.which(name))
        (directory / "bin" / name).write_text(
            f'#!/bin/bash\nreal={real} here={shlex.quote(str(directory))}\n{lines}\nexec "$real" "$@"\n'
        )
        (directory / "bin" / name).chmod(0o755)
    return os.environ | {"PATH": f"{directory / 'bin'}:{os.environ['PATH']}"}


@contextmanager
def cut_off(node):
    """Its processes go on, and can still write to the shared disk."""
    ask("ip", "link", "set", f"to-{node}", "down")
    try:
        yield
    finally:
        _kill_all_on(node)
        ask("ip", "link", "set", f"to-{node}", "up")
        subprocess.run([Path(os.environ["SLURM_CONF"]).with_name("boot"), node], check=True)
        wait_until(lambda: ask("sinfo", "--noheader", "--partition=debug", "--format=%T") == ["idle"])


@contextmanager
def dead(node):
    with cut_off(node):
        _kill_all_on(node)
        yield


def _kill_all_on(node):
    while processes := ask("ip", "netns", "pids", node):
        for pid in processes:
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
