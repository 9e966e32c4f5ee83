"""The private SLURM of `make test-cluster`."""

import os
import subprocess

from tests.support.commands import write_toml

AWKWARD = """my "runs" $HOME `touch gotcha` it's 100%j #1"""


def queue(*options):
    # Never the SLURM of a real cluster, where these tests would cancel the user's jobs.
    with open(os.environ["SLURM_CONF"]) as configuration:
        assert "ClusterName=sandbox" in configuration.read(), "run these tests with make test-cluster"
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", *options], text=True).splitlines()


def write_site(directory, **changes):
    site = {"walltime": "10", "cores": 1, "memory": "2GB", "partition": "debug", "interface": "lo", **changes}
    return write_toml(directory / "site.toml", {key: value for key, value in site.items() if value})
