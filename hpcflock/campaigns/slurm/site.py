"""The site file: what a cluster wants to know about each job."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcflock.errors import InputError
from hpcflock.job import Job, read_toml, validate
from hpcflock.job.document import within_limits
from hpcflock.job.limits import MAX_RANKS
from hpcflock.job.messages import show
from hpcflock.job.resources import in_units, memory_on_host
from hpcflock.job.schema import Positive, Table, key

# A site file, or a dict shaped like one.
SiteSource = str | os.PathLike[str] | Mapping[str, object]

_BYTES = {"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_SHORT = {
    "account": "A",
    "clusters": "M",
    "constraint": "C",
    "hold": "H",
    "job-name": "J",
    "partition": "p",
    "qos": "q",
    "time": "t",
}


def option_in(directives: Iterable[str], name: str) -> str | None:
    """The last value that these options of sbatch give to one of them."""
    words = []
    for directive in directives:
        with suppress(ValueError):
            words += shlex.split(directive)
    # sbatch also takes --cluster.
    pattern = rf"--{name}{'?' * (name == 'clusters')}(?:=(.*))?" + (
        rf"|-{_SHORT[name]}(.*)" if name in _SHORT else ""
    )
    found = None
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if match := re.fullmatch(pattern, word):
            found = "".join(match.groups("")) or following
    return found


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("give one line of text")
    return text


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _as_text(value: object) -> object:
    # TOML reads 04:00:00 without quotes as a time of day.
    return value.isoformat() if hasattr(value, "isoformat") else value


def walltime_seconds(walltime: str) -> int:
    """As sbatch reads it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not re.fullmatch(r"(\d{1,12}-)?\d{1,12}(:\d{1,12}){0,2}", walltime):
        raise ValueError('give "HH:MM:SS" or "D-HH:MM:SS"')
    days, _, rest = walltime.rpartition("-")
    parts = [int(part) for part in rest.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86400 + sum(part * unit for part, unit in zip(parts, units, strict=False))


def _bytes(memory: str) -> int:
    """As SLURM counts: a GB is 2^30 bytes."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d*)?) ?([kmgt])(i?b)?", memory.strip().lower())
    if not match or not float(match[1]):
        raise ValueError('give a size with its unit, such as "16GB"')
    return int(float(match[1]) * _BYTES[match[2]])


def _checked_by(parse: Callable[[str], int]) -> AfterValidator:
    return AfterValidator(lambda text: (parse(text), text)[1])


Line = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]
Lines = Annotated[tuple[Line, ...], BeforeValidator(_as_list)]


class Site(Table):
    walltime: Annotated[str, BeforeValidator(_as_text), _checked_by(walltime_seconds)] = key(
        ..., 'The time limit of each job, as sbatch takes it, such as `"04:00:00"`. Runs may be longer.'
    )
    cores: int = key(1, "The number of serial runs or ranks on each node of a job.", ge=1, le=4096)
    memory: Annotated[str, _checked_by(_bytes)] | None = key(
        None, 'The memory for each node of a job, such as `"16GB"`.', unset="1 GB a core"
    )
    jobs: int = key(1, "The most jobs that a campaign has at once, of any size.", ge=1, le=10_000)
    nodes: int = key(
        1,
        'The nodes that `submit` asks for. In a campaign, the most that `ranks = "auto"` gives one run.',
        ge=1,
        le=MAX_RANKS,
    )
    partition: Line | None = key(None, "The queue.")
    account: Line | None = key(None, "The project that is charged.")
    name: Line | None = key(
        None, "The name of the jobs in `squeue`.", unset="`hpcflock-` and the directory's"
    )
    prologue: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = key(
        (), 'Shell lines to run first, such as `"module load python"`.'
    )
    directives: Lines = key((), 'Further `#SBATCH` options, such as `"--qos=long"`.')
    skip_directives: Lines = key((), 'Options to leave out, such as `"--mem"`.')
    margin: Positive | None = key(
        None,
        "Seconds before the walltime at which the last checkpoint begins.",
        unset="a tenth of the walltime, from 20 to 600",
    )
    python: Line = key(sys.executable, "The interpreter on the nodes.", unset="this one")
    interface: Line | None = key(
        None, 'The network of the workers, such as `"ib0"`.', unset="that of this host's name"
    )
    scheduler_interface: Line | None = key(
        None, "The same network on the driver's host, if it has another name there.", unset="`interface`"
    )
    tls: bool = key(
        True,
        "Encrypts and authenticates the workers' connections. Without it, anyone who reaches the scheduler "
        "can run code as you.",
    )
    connect_timeout: Positive = key(60.0, "Seconds for which a worker tries to reach the scheduler.", le=1e9)
    srun_options: Lines | None = key(
        None,
        "Options of the srun that starts ranks, in `submit` and in campaigns.",
        unset="the library's [`--mpi`](install.md#launchers)",
    )

    @property
    def memory_bytes(self) -> int:
        return _bytes(self.memory) if self.memory else self.cores * _BYTES["g"]

    @property
    def working_seconds(self) -> int:
        """From a job's start until it must begin its last checkpoint."""
        limits = (self.walltime, self.option("time"), self.option("time-min"))
        seconds = min(map(walltime_seconds, filter(None, limits)))
        return int(seconds - (self.margin or min(max(seconds / 10, 20), 600)))

    def option(self, name: str) -> str | None:
        return option_in(self.directives, name)

    @model_validator(mode="after")
    def _is_consistent(self) -> "Site":
        if self.working_seconds < 1:
            raise ValueError(
                f'walltime = "{self.walltime}" leaves no time before the margin: raise it, or lower margin'
            )
        if self.nodes * self.cores > MAX_RANKS:
            raise ValueError(f"nodes times cores is more than the {MAX_RANKS:,} ranks that a run can have")
        for directive in self.directives:
            if not directive.startswith("-"):
                raise ValueError(
                    f'directives: {show(directive)} must be an option of sbatch, such as "--qos=long"'
                )
        return self


def load_site(source: SiteSource) -> Site:
    if isinstance(source, Mapping):
        return validate(Site, within_limits(source))
    return validate(Site, within_limits(read_toml(source)), os.fspath(source))


def check_run_fits(site: Site, job: Job, ranks: int) -> None:
    """Each rank has a core's share of the memory."""
    needed, given = memory_on_host(job, ranks, 1), site.memory_bytes / site.cores
    if needed > given:
        raise InputError(
            f"a run of {job.system.particles:,} particles on {ranks} rank{'s' * (ranks > 1)} needs about "
            f"{in_units(needed)} for each core, and the site file gives {in_units(given)}: "
            "raise memory, lower cores, or spread it over more ranks and nodes"
        )
