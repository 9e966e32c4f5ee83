"""The command line, as a user types it."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import xarray

import hpcflock

HPCFLOCK = [sys.executable, "-m", "hpcflock"]
VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}
ENDLESS = 10**9


def small_job(steps=100, box=12, **record):
    record = {"snapshots_every": 20, "fields_every": 30, **record}
    return {
        "seed": 3,
        "steps": steps,
        "model": VICSEK,
        "system": {"density": 2, "box": box},
        "record": record,
    }


def write_toml(path, document):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {text(each)}" for key, each in value.items()) + "}"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in document.items()))
    return path


def call(*arguments, launcher=(), **options):
    options = {"capture_output": True, "text": True, "timeout": 600, "stdin": subprocess.DEVNULL, **options}
    return subprocess.run([*launcher, *HPCFLOCK, *map(str, arguments)], **options)


@contextmanager
def started(*arguments, launcher=(), **options):
    command = [*launcher, *HPCFLOCK, *map(str, arguments)]
    options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                for child in descendants(process) if process.poll() is None else ():
                    child.kill()
            process.kill()


def descendants(process, containing=""):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(psutil.Error):
            if containing in " ".join(child.cmdline()):
                found.append(child)
    return found


def ranks_of(process):
    return [child for child in descendants(process, "hpcflock run") if "python" in child.name()]


def wait_until(condition, patience=240):
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        with suppress(hpcflock.HpcflockError):
            if result := condition():
                return result
        time.sleep(0.05)
    raise AssertionError(f"waited {patience} s in vain")


def committed_step(directory):
    return hpcflock.open_run(directory).attrs["step"]


def assert_same_run(directory, other):
    xarray.testing.assert_equal(hpcflock.open_run(directory), hpcflock.open_run(other))
    xarray.testing.assert_equal(hpcflock.load_state(directory), hpcflock.load_state(other))


def contents(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()}
