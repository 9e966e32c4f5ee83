"""The site file: what a cluster wants to know about each job."""

import os
import re
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import psutil
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcflock.errors import InputError
from hpcflock.job import read_toml, validate
from hpcflock.job.messages import show, suggest
from hpcflock.job.schema import Positive, Table

_BYTES = {"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("give one line of text")
    return text


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    # TOML reads 04:00:00 without quotes as a time of day.
    return value.isoformat() if hasattr(value, "isoformat") else value


def _seconds(walltime: str) -> int:
    """As sbatch reads it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime):
        raise ValueError('give "HH:MM:SS" or "D-HH:MM:SS"')
    days, _, rest = walltime.rpartition("-")
    parts = [int(part) for part in rest.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86400 + sum(part * unit for part, unit in zip(parts, units, strict=False))


def _bytes(memory: str) -> int:
    """As SLURM counts: a GB is 2^30 bytes."""
    match = re.fullmatch(r"(\d+\.?\d*) ?([kmgt])(i?b)?", memory.strip().lower())
    if not match or not float(match[1]):
        raise ValueError('give a size with its unit, such as "16GB"')
    return int(float(match[1]) * _BYTES[match[2]])


def _checked_by(parse: Any) -> AfterValidator:
    return AfterValidator(lambda text: (parse(text), text)[1])


Line = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]
Lines = Annotated[tuple[Line, ...], BeforeValidator(_as_list)]


class Site(Table):
    walltime: Annotated[str, BeforeValidator(_as_text), _checked_by(_seconds)] = Field(
        description='such as "04:00:00"'
    )
    cores: int = Field(1, ge=1, le=4096)
    memory: Annotated[str, _checked_by(_bytes)] | None = None
    jobs: int = Field(1, ge=1, le=10_000)
    nodes: int = Field(1, ge=1)
    partition: Line | None = None
    account: Line | None = None
    name: Line | None = None
    prologue: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    directives: Lines = ()
    skip_directives: Lines = ()
    margin: Positive | None = None
    python: Line = sys.executable
    interface: Line | None = None
    scheduler_interface: Line | None = None
    tls: bool = True
    connect_timeout: Positive = 60.0
    srun_options: Lines | None = None

    @property
    def memory_bytes(self) -> int:
        return _bytes(self.memory) if self.memory else self.cores * _BYTES["g"]

    @property
    def working_seconds(self) -> int:
        """From a job's start until it must begin its last checkpoint."""
        seconds = _seconds(self.walltime)
        return int(seconds - (self.margin or min(max(seconds / 10, 20), 600)))

    def check_interface(self) -> None:
        key = "scheduler_interface" if self.scheduler_interface else "interface"
        name, known = getattr(self, key), psutil.net_if_addrs()
        if name and name not in known:
            raise InputError(
                f"the site file's {key} = {show(name)}: this host has no such network interface; "
                f"{suggest(name, known)}. Set scheduler_interface if the nodes have other names"
            )

    @model_validator(mode="after")
    def _leaves_time_to_work(self) -> "Site":
        if self.working_seconds < 1:
            raise ValueError(
                f'walltime = "{self.walltime}" leaves no time before the margin: raise it, or lower margin'
            )
        for directive in self.directives:
            if not directive.startswith("-"):
                raise ValueError(
                    f'directives: {show(directive)} must be an option of sbatch, such as "--qos=long"'
                )
        return self


def load_site(source: Any) -> Site:
    if isinstance(source, Mapping):
        return validate(Site, source)
    return validate(Site, read_toml(source), os.fspath(source))
