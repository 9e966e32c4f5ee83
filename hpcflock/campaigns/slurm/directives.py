"""The lines that every job script begins with."""

import re
from pathlib import Path

from hpcflock.campaigns.slurm.site import Site


def site_directives(site: Site, directory: Path) -> list[str]:
    name = site.name or f"hpcflock-{directory.name}"
    texts = {"job-name": name, "partition": site.partition, "account": site.account}
    return [f"--{option}={_as_text(text)}" for option, text in texts.items() if text]


def stop_time(site: Site) -> str:
    """Goes before the prologue, whose time counts against the walltime too."""
    return f"export HPCFLOCK_STOP_AT=$(($(date +%s) + {site.working_seconds}))"


def _as_text(text: str) -> str:
    """sbatch splits a directive by rules of its own, with no variables and no line continuation."""
    if re.fullmatch(r"[\w.,:+-]+", text):
        return text
    one_line = "".join(letter if letter.isprintable() else "_" for letter in text)
    return '"' + re.sub(r'([\\"])', r"\\\1", one_line) + '"'
