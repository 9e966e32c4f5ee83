"""Protocols: which runs a campaign has, how long they are, and which must wait for others.

Each is one class in one file, and is asked for by the table of the job file that has its name. Read base.py
first, which is the plain sweep.
"""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcflock.campaigns.planning.plan import CampaignKeys, Plan
from hpcflock.campaigns.protocols.base import Protocol
from hpcflock.campaigns.protocols.bisection import Bisection
from hpcflock.campaigns.protocols.continuation import Continuation
from hpcflock.campaigns.protocols.precision import Precision
from hpcflock.campaigns.protocols.refinement import Refinement
from hpcflock.campaigns.stored.index import find_index
from hpcflock.errors import InputError
from hpcflock.job import read_document
from hpcflock.job.document import Source
from hpcflock.job.messages import located, suggest
from hpcflock.job.schema import TopLevel

PROTOCOLS: list[type[Protocol]] = [Continuation, Bisection, Refinement]


def table_owners() -> list[type[Protocol] | type[Precision]]:
    """[precision] is not a protocol to choose, but goes with one."""
    return [*PROTOCOLS, Precision]


def load_campaign(source: Source, overrides: Sequence[str] = (), directory: Path | None = None) -> Protocol:
    """Check a job file with a sweep, and every point that is known before any run has been made."""
    document, base = read_document(source, overrides)
    stored = find_index(directory) if directory else None
    overridden = {re.sub("[\"' ]", "", override.partition("=")[0]) for override in overrides}
    try:
        names = [each.name for each in table_owners()]
        tables = {name: table for name in names if (table := document.pop(name, None)) is not None}
        _check_keys(document, [*CampaignKeys.model_fields, *names])
        first, *others = [each for each in PROTOCOLS if each.name in tables] or [Protocol]
        if others:
            raise InputError(f"[{first.name}] and [{others[0].name}] exclude each other: keep one")
        return first(Plan(document, base, overridden, stored), tables, directory or Path())
    except InputError as error:
        where = "" if isinstance(source, Mapping) else os.fspath(source)
        raise InputError(located(where, str(error))) from None


def _check_keys(document: dict[str, Any], own: list[str]) -> None:
    if "replica" in document:
        raise InputError("replica repeats one run alone: a campaign takes replicas, their number")
    known = [*TopLevel.model_fields, *own]
    for key in document.keys() - known:
        # The checks of a job know in which table a stray value belongs.
        if isinstance(document[key], dict) or suggest(key, own).startswith("did"):
            raise InputError(f"{key}: unknown key; {suggest(key, known)}")
