"""Checking a run or a campaign on the login node, and then leaving it to SLURM."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.slurm.requeuing import begin_chain, driver_script, mpi_run_script
from hpcflock.campaigns.slurm.site import check_run_fits, load_site
from hpcflock.campaigns.stored.index import Index, is_campaign, write_index
from hpcflock.campaigns.stored.status import SUBMITTED_JOB
from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.job.resources import disk_needed, warn_of_full_disk
from hpcflock.runs.resuming import stored_run
from hpcflock.storage.atomic import replacing


def submit_run(
    source: Path, overrides: Sequence[str], site_file: Path, directory: Path, dry_run: bool
) -> str:
    """Gives what to tell the user."""
    job, site = load_job(source, overrides), load_site(site_file)
    stored = stored_run(job, directory)
    if stored and stored.has_reached(job.steps):
        from hpcflock.runs.journal import finished_already

        return finished_already(directory, stored.step, job)
    if job.earlier and not stored:
        from hpcflock.engine.replay import find_route

        find_route(job, Communicator())
    job.search.check_ranks(site.nodes * site.cores, job.system.box)
    check_run_fits(site, job, site.nodes * site.cores)
    warn_of_full_disk(disk_needed(job), directory)
    script = mpi_run_script(site, directory / SUBMITTED_JOB, directory)
    if dry_run:
        return script

    def freeze_job() -> None:
        # Each requeued job reads this copy, so the user's file may change meanwhile.
        with replacing(directory / SUBMITTED_JOB) as temporary:
            temporary.write_text(_as_toml(job.to_dict()), "utf-8")

    return begin_chain(script, directory, directory, freeze_job)


def submit_driver(
    index: Index, pool: Pool, source: Path, overrides: Sequence[str], site_file: Path, directory: Path
) -> str:
    settings = [part for override in overrides for part in ("--set", override)]
    arguments: list[str | Path] = [
        source.absolute(),
        "-o",
        directory,
        "--cluster",
        site_file.absolute(),
        *settings,
    ]
    script = driver_script(load_site(site_file), arguments, directory)
    pool.check_usable()

    def begin_index() -> None:
        if not is_campaign(directory):
            write_index(directory, index)

    return begin_chain(script, directory, Path.cwd(), begin_index)


def _as_toml(document: dict[str, Any]) -> str:
    """For the tables of a resolved job, whose plain values read the same in JSON."""

    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{json.dumps(key)} = {shown(each)}' for key, each in value.items())} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value))}]"
        return json.dumps(value, ensure_ascii=False)

    def lines(table: dict[str, Any]) -> list[str]:
        return [f"{key} = {shown(value)}" for key, value in table.items() if value is not None]

    tables = [
        line
        for name, table in document.items()
        if isinstance(table, dict)
        for line in ("", f"[{name}]", *lines(table))
    ]
    top = {key: value for key, value in document.items() if not isinstance(value, dict)}
    return "\n".join([*lines(top), *tables, ""])
