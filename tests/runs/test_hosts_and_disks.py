"""Full and read-only disks, and two hosts: made here from mounts and network namespaces."""

import os
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import hpcflock
from tests.support.commands import assert_same_run, call, committed_step, small_job, wait_until, write_toml
from tests.support.mpi import mpirun_command

pytestmark = pytest.mark.system


def shell(*command):
    subprocess.run(list(map(str, command)), check=True)


@contextmanager
def mounted(path, *source):
    shell("mount", *source, path)
    try:
        yield path
    finally:
        shell("umount", path)


@pytest.fixture
def small_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    with mounted(tmp_path / "disk", "-t", "tmpfs", "-o", "size=600k", "tmpfs") as disk:
        yield disk


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_named_and_the_run_resumes_when_there_is_room(tmp_path, small_disk, ranks):
    job = small_job(2000, checkpoint_minutes=1e-9, snapshots_every=50, fields_every=0)
    job_file, out = write_toml(tmp_path / "job.toml", job), small_disk / "out"
    (small_disk / "other").write_bytes(bytes(250_000))
    result = call("run", job_file, "-o", out, launcher=mpirun_command(ranks))
    assert result.returncode == 1
    assert "warning: " in result.stderr
    (error,) = (line for line in result.stderr.splitlines() if line.startswith("error"))
    assert str(out) in error
    assert "No space left on device" in error
    assert committed_step(out) > 0
    shell("mount", "-o", "remount,size=20m", small_disk)
    job["record"]["checkpoint_minutes"] = 10
    for directory in (out, tmp_path / "unbroken"):
        hpcflock.run(job, directory)
    assert_same_run(out, tmp_path / "unbroken")


def test_a_read_only_directory_opens_but_is_not_extended(small_disk):
    hpcflock.run(small_job(), small_disk / "out")
    shell("mount", "-o", "remount,ro", small_disk)
    assert hpcflock.run(small_job(), small_disk / "out").load().attrs["step"] == 100
    for directory in (small_disk / "out", small_disk / "new"):
        with pytest.raises(hpcflock.HpcflockError, match=f"{directory}: cannot be .*Read-only"):
            hpcflock.run(small_job(200), directory)


def test_a_read_only_install_and_cache(tmp_path, small_disk):
    shell("mount", "-o", "remount,ro", small_disk)
    (tmp_path / "hpcflock").mkdir()
    places = {"HPCFLOCK_CACHE": str(small_disk / "cache"), "TMPDIR": str(tmp_path)}
    with mounted(tmp_path / "hpcflock", "--bind", "-o", "ro", Path(hpcflock.__file__).parent):
        job = write_toml(tmp_path / "job.toml", small_job())
        result = call("run", job, "-o", "out", cwd=tmp_path, env=os.environ | places)
    assert result.returncode == 0, result.stderr
    assert list(tmp_path.glob("hpcflock-*/*/*.ready"))


def read_on(host, name):
    command = ["ip", "netns", "exec", host, "cat", f"/sys/class/net/wire/{name}"]
    return subprocess.check_output(command, text=True).strip()


@pytest.fixture
def two_hosts():
    names = [f"flock{os.getpid()}{side}" for side in "ab"]
    try:
        for name in names:
            shell("ip", "netns", "add", name)
        shell(
            "ip",
            "-n",
            names[0],
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "name",
            "wire",
            "netns",
            names[1],
        )
        for number, name in enumerate(names, 1):
            shell("ip", "-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            for device in ("wire", "lo"):
                shell("ip", "-n", name, "link", "set", device, "up")
        for name in names:
            wait_until(lambda name=name: read_on(name, "operstate") == "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


def test_a_run_across_two_hosts_over_tcp(tmp_path, two_hosts):
    first, second = two_hosts
    # Stands where ssh would: it starts a command on the host that it is given.
    remote = tmp_path / "remote"
    remote.write_text(
        f'#!/bin/sh\n[ "$1" = 192.0.2.1 ] && host={first} || host={second}\n'
        'shift\nexec ip netns exec $host sh -c "$*"\n'
    )
    remote.chmod(0o755)
    options = (
        f"-hosts 192.0.2.1,192.0.2.2 -iface wire -launcher rsh -launcher-exec {shlex.quote(str(remote))}"
    )
    launcher = ["ip", "netns", "exec", first, *mpirun_command(2), *shlex.split(options)]
    over_tcp = {"UCX_TLS": "tcp", "UCX_NET_DEVICES": "wire"}
    job = write_toml(tmp_path / "job.toml", small_job(500, box=32))
    result = call(
        "run", job, "-o", tmp_path / "out", launcher=launcher, env=os.environ | over_tcp, timeout=90
    )
    assert result.returncode == 0, result.stderr
    hpcflock.run(job, tmp_path / "serial")
    assert_same_run(tmp_path / "out", tmp_path / "serial")
    # 500 halos of about 130 records of 32 bytes.
    assert int(read_on(second, "statistics/rx_bytes")) > 1_000_000


# Stands for NFS without its lock daemon.
NO_LOCKS = """
#define _GNU_SOURCE
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>
enum { F_GETLK = 5, F_SETLKW = 7 };
int flock(int file, int kind) { errno = ENOLCK; return -1; }
int fcntl(int file, int command, long argument) {
    if (command >= F_GETLK && command <= F_SETLKW) return flock(file, 0);
    return syscall(SYS_fcntl, file, command, argument);
}
int fcntl64(int file, int command, long argument) { return fcntl(file, command, argument); }
"""


def test_a_file_system_without_locks(tmp_path):
    library, out = tmp_path / "no_locks.so", tmp_path / "out"
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=NO_LOCKS, text=True, check=True
    )
    nfs = os.environ | {"LD_PRELOAD": str(library), "ROMIO_FSTYPE_FORCE": "nfs:"}
    job = write_toml(tmp_path / "job.toml", small_job())
    exports = [("export", out, "-o", tmp_path / f"run.{suffix}") for suffix in ("nc", "h5md", "gsd")]
    for command in [("run", job, "-o", out, "--ranks", 2), *exports]:
        result = call(*command, env=nfs)
        assert result.returncode == 0, result.stderr
    hpcflock.run(job, tmp_path / "serial")
    assert_same_run(out, tmp_path / "serial")
