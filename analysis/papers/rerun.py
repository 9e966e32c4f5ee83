"""Run a paper's studies, and draw its figures. The same command goes on after an interruption."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from sheets import results
from studies import OVERRIDES, SIZES, output, study
from traitlets.config import Config

import hpcflock


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=OVERRIDES)
    parser.add_argument("--size", choices=SIZES, default="reduced", help="the manual shows 'reduced'")
    parser.add_argument("--out", type=Path, help="where the runs go, by default out/papers")
    parser.add_argument("--workers", type=int, help="local cores to use, by default all")
    parser.add_argument("--cluster", metavar="SITE", help="a site file, to run on SLURM")
    options = parser.parse_args()
    # The notebook's kernel inherits these.
    os.environ["PAPERS_SIZE"] = options.size
    if options.out:
        os.environ["PAPERS_OUT"] = str(options.out.resolve())
    for name in OVERRIDES[options.paper]:
        print(f"Study {name}", flush=True)
        study(name, workers=options.workers, cluster=options.cluster)
    draw(options.paper)


def draw(paper: str) -> None:
    source = Path(__file__).with_name(f"{paper}.ipynb")
    notebook = nbformat.read(source, as_version=4)
    # A kernel on local sockets of the file system opens no port.
    config = Config({"KernelManager": {"transport": "ipc"}})
    with tempfile.TemporaryDirectory() as sockets:
        config.KernelManager.ip = f"{sockets}/kernel"
        nbclient.execute(notebook, cwd=str(source.parent), config=config)
    nbformat.write(notebook, output() / source.name)
    for path in sorted(results().glob(f"{paper}*_findings.csv")):
        print(f"\n{path.read_text()}Figure: {str(path).removesuffix('_findings.csv')}.png")


if __name__ == "__main__":
    try:
        main()
    except hpcflock.HpcflockError as error:
        sys.exit(f"error: {error}")
