"""The jobs of a sweep over real parameters, without resolving the other tables again for each."""

import json
import re
from collections.abc import Iterable
from dataclasses import fields

from pydantic import ValidationError

from hpcflock.campaigns.planning.point import hashed, named_by
from hpcflock.campaigns.planning.sweep import Settings
from hpcflock.errors import InputError
from hpcflock.job import Job
from hpcflock.job.checks import check_job
from hpcflock.models.trace import trace_rule
from hpcflock.models.traced_particles import Setting


class Variants:
    """The jobs that differ from one job of a built-in model only in some of its real parameters.

    `resolve_job` lets such a model's values reach the other tables only through `default_observables`, and
    the sizes only through the neighbour search. Each job is compared in those two, and gets every check.
    """

    def __init__(self, job: Job, given: Iterable[str], varied: dict[str, str]) -> None:
        self._neighborhood, self._varied = job.search.among, varied
        self._trace = trace_rule(job.model, Setting.of(job.system))
        self._search_bytes = job.search.bytes_per_particle(self._trace)
        self._fields = {field.name: getattr(job, field.name) for field in fields(job)}
        self._given = {name: getattr(job.model, name) for name in given if name != "name"}
        self._validate = type(job.model).__pydantic_validator__.validate_python
        self._parameters, self._observables = job.model.parameters(), job.model.default_observables()
        content = named_by(job)
        content["model"] |= {name: f"\0{name}" for name in varied.values()}
        text = json.dumps(content, sort_keys=True).replace("%", "%%")
        self._template = re.sub(r'"\\u0000(\w+)"', r"%(\1)r", text)

    def job_and_key(self, settings: Settings) -> tuple[Job, str] | None:
        """None if the values are refused, or change more than themselves."""
        values = {name: float(settings[key]) for key, name in self._varied.items()}
        try:
            model = self._validate(self._given | values)
            # As `dataclasses.replace`, in a fifth of the time.
            vars(job := object.__new__(Job)).update(self._fields, model=model)
            self._trace.model = model
            if (
                model.parameters() != self._parameters | values
                or model.default_observables() != self._observables
                or job.search.among != self._neighborhood
                or job.search.bytes_per_particle(self._trace) != self._search_bytes
            ):
                return None
            check_job(job)
        except (ValidationError, InputError):
            return None
        return job, hashed(
            self._template % {name: each if each % 1 else int(each) for name, each in values.items()}
        )


def real_parameters(job: Job, numeric_keys: set[str]) -> dict[str, str]:
    """Those of a built-in model that are among these keys: their names, by dotted key."""
    # What an Observer computes may depend on them.
    parameters = {} if job.has_own_model or job.observing else job.model.parameters()
    names = {f"model.{name}": name for name, value in parameters.items() if type(value) is float}
    return {key: names[key] for key in names.keys() & numeric_keys}
