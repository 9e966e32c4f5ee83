import os
import subprocess
import sys

import pytest

from hpcflock import host


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_ROOT", tmp_path)
    return tmp_path


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/memory.max": "2000000\n",
            "sys/fs/cgroup/job/cpu.max": "150000 100000\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
        },
        {
            "proc/self/cgroup": "4:memory:/job/step\n3:cpu,cpuacct:/job",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "2000000\n",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "150000\n",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
        },
    ],
)
def test_the_limits_of_an_enclosing_control_group_count(root, monkeypatch, files):
    write_files(root, files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (host.available_memory(), host.usable_cores()) == (2_000_000, 2)


def test_a_system_without_proc_or_affinity(root, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert host.usable_cores() == os.cpu_count()
    assert host.available_memory() > 10**7
    assert host.process_space()
    assert not host.has_loaded(os.getpid(), "libc")


def test_windows_is_told_of_wsl_before_anything_of_posix_is_needed():
    script = """
import signal, sys, typer
del signal.SIGUSR1
sys.modules.update(fcntl=None, resource=None)
from hpcflock.cli import main
sys.platform = "win32"
main()
"""
    result = subprocess.run([sys.executable, "-c", script, "models"], capture_output=True, text=True)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "wsl --install" in line
