"""Prints the dependencies of pyproject.toml, or with --lowest each at its lower bound, MPI included."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
if sys.argv[1:] == ["--lowest"]:
    requirements += project["optional-dependencies"]["mpich"]
    if unbounded := [each for each in requirements if ">=" not in each]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    requirements = [each.replace(">=", "==") for each in requirements]
print(*requirements, sep="\n")
