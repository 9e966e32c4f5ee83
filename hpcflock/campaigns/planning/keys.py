"""The keys that name runs, and a fast way to the jobs and keys of a large grid."""

import hashlib
import json
import re
from dataclasses import fields
from typing import Any

from pydantic import ValidationError

from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.checks import check_job


def job_key(job: Job) -> str:
    """The same for any steps and replica, and for any spelling of the parameters."""
    return digest(_named_by(job))


def digest(content: Any) -> str:
    return _hashed(json.dumps(content, sort_keys=True))


class Family:
    """Jobs that differ from one job only in some real-valued parameters of its model.

    The other tables are not resolved and written out again.
    """

    def __init__(self, job: Job, names: list[str]) -> None:
        self._fields = {field.name: getattr(job, field.name) for field in fields(job)}
        self.neighborhood = job.model.neighborhood(job.system.particles)
        self._given = {name: getattr(job.model, name) for name in job.model.model_fields_set}
        self._validate = type(job.model).__pydantic_validator__.validate_python
        self._parameters, self._observables = job.model.parameters(), job.model.default_observables()
        content = _named_by(job)
        content["model"] |= {name: f"\0{name}" for name in names}
        text = json.dumps(content, sort_keys=True).replace("%", "%%")
        self._template = re.sub(r'"\\u0000(\w+)"', r"%(\1)r", text)

    def key(self, values: dict[str, float]) -> str:
        """The `job_key` of a member."""
        return _hashed(
            self._template % {name: each if each % 1 else int(each) for name, each in values.items()}
        )

    def member(self, values: dict[str, float]) -> Job | None:
        """None if the values are refused, or change more than themselves."""
        try:
            model = self._validate(self._given | values)
            # As `dataclasses.replace`, in a fifth of the time.
            vars(job := object.__new__(Job)).update(self._fields, model=model)
            check_job(job)
        except (ValidationError, InputError):
            return None
        is_alike = model.parameters() == self._parameters | values
        return job if is_alike and model.default_observables() == self._observables else None


def _named_by(job: Job) -> dict[str, Any]:
    return {**job.identity(), "steps": 0, "replica": 0}


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
