"""What all job scripts have in common."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from hpcflock.campaigns.slurm.deadline import STOP_AT
from hpcflock.campaigns.slurm.site import Site, option_in
from hpcflock.launch.start_ranks import srun_mpi_option


def directives(site: Site, directory: Path, own: Iterable[str]) -> list[str]:
    name = site.name or f"hpcflock-{directory.name}"
    texts = {"job-name": name, "partition": site.partition, "account": site.account}
    named = [f"--{option}={_as_text(text)}" for option, text in texts.items() if text]
    kept = [each for each in own if not any(skipped in f"#SBATCH {each}" for skipped in site.skip_directives)]
    return [*named, *kept, *site.directives]


def job_script(site: Site, directory: Path, own: Iterable[str], body: str) -> str:
    header = [f"#SBATCH {each}" for each in directives(site, directory, own)]
    return "\n".join(["#!/usr/bin/env bash", *header, "", *opening(site), body, ""])


def opening(site: Site) -> list[str]:
    return [
        # Before the prologue, whose time counts against the walltime too.
        f"export {STOP_AT}=$(($(date +%s) + {site.working_seconds}))",
        # After --export=NONE, srun would hide what the prologue sets from the ranks.
        "export SLURM_EXPORT_ENV=ALL",
        *site.prologue,
    ]


def for_ranks(site: Site, nodes: int, ranks_per_node: int) -> list[str]:
    """Directives for so many ranks, each with a core's share of the site's memory."""
    memory = memory_directive(site.memory_bytes * ranks_per_node / site.cores)
    return [f"--nodes={nodes}", f"--ntasks-per-node={ranks_per_node}", memory, f"--time={site.walltime}"]


def memory_directive(size: float) -> str:
    return f"--mem={math.ceil(size / 2**20)}M"


def srun_options(site: Site) -> tuple[str, ...]:
    return (srun_mpi_option(),) if site.srun_options is None else site.srun_options


def directive_in(script: str, option: str) -> str | None:
    return option_in(re.findall(r"^#SBATCH (.*)", script, re.MULTILINE), option)


def _as_text(text: str) -> str:
    """sbatch splits a directive by rules of its own, with no variables and no line continuation."""
    if re.fullmatch(r"[\w.,:+-]+", text):
        return text
    one_line = "".join(letter if letter.isprintable() else "_" for letter in text)
    return '"' + re.sub(r'([\\"])', r"\\\1", one_line) + '"'
