"""From a job file to a checked Job."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.boundaries import Boundary, boundary_named, with_obstacles
from hpcflock.errors import InputError
from hpcflock.initial.earlier_step import EarlierStep, earlier_step
from hpcflock.initial.from_file import Held, Origin, Survey
from hpcflock.job.checks import check_job
from hpcflock.job.document import Source, read_document
from hpcflock.job.file_start import system_going_on, system_of_start
from hpcflock.job.limits import MAX_SPECIES_APART
from hpcflock.job.measure_tables import check_measures, resolve_measures
from hpcflock.job.messages import located, show, suggest
from hpcflock.job.parameters import check_precomputed, validate_model
from hpcflock.job.resolved import Job
from hpcflock.job.schema import Initial, Record, Stop, SystemTable, TopLevel
from hpcflock.job.system import System, choose_dimensions, resolve_system
from hpcflock.job.validation import Schema, fold, validate
from hpcflock.models import find_model, model_names
from hpcflock.models.base import Model, grids_in, has_own_velocity
from hpcflock.models.grids import with_grids_found
from hpcflock.models.user import ClassName
from hpcflock.observables import HISTOGRAMS, OBSERVABLES
from hpcflock.observables.own import TAKEN_NAMES, own_observables
from hpcflock.readers.source import Request, reading

if TYPE_CHECKING:
    import xarray

_VALIDATED: dict[tuple[type, str], Any] = {}


def load_job(
    source: Source | Job,
    overrides: Sequence[str] = (),
    start: "xarray.Dataset | Mapping[str, Any] | None" = None,
) -> Job:
    """Check a job file, or a dict shaped like one, and fill in its defaults.

    `overrides` are KEY=VALUE texts. Relative paths start at the directory of the file,
    or at the working directory for a dict. A dataset as `start` takes the place of [initial].
    """
    with reading("start"):
        held = None if start is None else Held(start)
    if isinstance(source, Job):
        if not (overrides or held):
            return source
        if source.start and isinstance(source.start.origin.place, Held):
            held = held or source.start.origin.place
        source = source.to_dict()
    document, own_base = read_document(source, overrides)
    try:
        return resolve_job(document, own_base, held)
    except InputError as error:
        where = "" if isinstance(source, Mapping) else os.fspath(source)
        raise InputError(located(where, str(error))) from None


def resolve_job(document: dict[str, Any], base: Path, start: Held | None = None) -> Job:
    """From the tables that `read_document` gives, which are left as they are.

    If you let another table depend on the model's values, compare that in campaigns/planning/variants.py.
    """
    _check_is_one_run(document)
    _check_keys_are_in_their_tables(document)
    top = validate(TopLevel, document)
    going_on = None if start or "step" not in top.initial else _going_on(top, base)
    given_system = system_going_on(top.system, going_on) if going_on else top.system
    species = _system_table(given_system).species
    model_name, model = _model(dict(top.model), base, len(species or (1,)))
    initial = _initial(top.initial, model, base, start)
    system, initial, survey = _system(given_system, model, initial, base, start)
    record = _record(top.record, model, system)
    job = Job(
        top.seed,
        top.steps,
        top.replica,
        model,
        system,
        initial,
        record,
        model_name,
        going_on.digest if going_on else survey and survey.digest,
        start=survey,
        earlier=going_on,
        common_random_numbers=top.common_random_numbers,
        measures=resolve_measures(top.measure, base),
        stop=None if top.stop is None else _validated(Stop, top.stop, "stop"),
    )
    check_job(job)
    check_precomputed(job, top.model)
    check_measures(job)
    return job


def _check_is_one_run(document: dict[str, Any]) -> None:
    if "ranks" in document:
        raise InputError("ranks is a key of campaigns: for one run, use `hpcflock run --ranks`")
    for key in document.keys() - TopLevel.model_fields:
        if key == "replicas" or isinstance(document[key], dict):
            raise InputError(
                f"{key}: unknown key for one run; {suggest(key, TopLevel.model_fields)}. "
                "If it makes this a campaign, start that with `hpcflock campaign`"
            )


_HOME_OF_KEY = {
    key: home
    for home, schema in (("", TopLevel), ("system", SystemTable), ("initial", Initial), ("record", Record))
    for key in schema.model_fields
} | dict.fromkeys(("name", "eta", "speed", "radius"), "model")


def _check_keys_are_in_their_tables(document: dict[str, Any]) -> None:
    for section in ("", "system", "initial", "record"):
        table = document.get(section) if section else document
        if isinstance(table, dict):
            _check_home(table, section)


def _check_home(keys: Iterable[str], section: str) -> None:
    for key in keys:
        home = _HOME_OF_KEY.get(key, section)
        if home != section:
            place = f"in [{home}], as {home}.{key}" if home else "at the top, above the first [table]"
            raise InputError(f"{f'{section}.' if section else ''}{key}: this key belongs {place}")


def _model(table: dict[str, Any], base: Path, species: int) -> tuple[str, Model]:
    name = table.pop("name", None)
    if isinstance(name, Model):
        raise InputError(
            f"model.name: give the class {type(name).__name__} itself, and its parameters as keys"
        )
    if not isinstance(name, str):
        problem = "is missing" if name is None else f"= {show(name)}"
        raise InputError(f'model.name {problem}: give one of {", ".join(model_names())}, or "file.py:Class"')
    file, _, class_name = name.strip().rpartition(":")
    if not file:
        name = next((known for known in model_names() if fold(known) == fold(name)), name)
    elif file != ClassName.ORIGIN:
        name = f"{_absolute(file, base)}:{class_name}"
    try:
        schema = find_model(name, base)
    except InputError as error:
        raise InputError(f"model.name: {str(error).removeprefix('model.name: ')}") from None
    _check_home(
        (key for key in table if key not in schema.model_fields and _HOME_OF_KEY.get(key) != "model"), "model"
    )
    return name, validate_model(schema, with_grids_found(schema, table, base), species)


def _initial(table: dict[str, Any], model: Model, base: Path, start: Held | None) -> Initial:
    if start:
        # It takes the place of whatever start the job names.
        return _validated(
            Initial, {"kind": "file"} | {key: table[key] for key in table.keys() & {"tile"}}, "initial"
        )
    kind = "file" if "path" in table else model.starts[0]
    initial = _validated(Initial, {"kind": kind, **table}, "initial")
    if initial.kind == "file" and initial.path is None:
        raise InputError("initial.path is missing: give a file of particles, or a run's directory")
    return initial.model_copy(update={"path": _absolute(initial.path, base)}) if initial.path else initial


def _going_on(top: TopLevel, base: Path) -> EarlierStep | None:
    initial = _validated(Initial, {"kind": "file", **top.initial}, "initial")
    if initial.step is None:
        return None
    if initial.path is None:
        raise InputError("initial.step needs initial.path, the directory of the run to go on from")
    if top.steps < initial.step:
        raise InputError(
            f"steps = {top.steps} is the step at which the run ends, and must be at least "
            f"initial.step = {initial.step}"
        )
    return earlier_step(Path(_absolute(initial.path, base)), initial.step)


def _system_table(given: dict[str, Any]) -> SystemTable:
    """The obstacles may be large, and the boundary checks them."""
    return _validated(SystemTable, given | {"obstacles": None}, "system")


def _system(
    given: dict[str, Any], model: Model, initial: Initial, base: Path, start: Held | None
) -> tuple[System, Initial, Survey | None]:
    table = _system_table(given)
    dimensions = choose_dimensions(table, model.dimensions)
    boundary = _boundary(table.boundary or model.boundaries[0], given.get("obstacles"), base)
    if initial.kind != "file" or initial.step is not None:
        return resolve_system(table, dimensions, boundary), initial, None
    frame = -1 if initial.frame is None else initial.frame
    request = Request(
        initial.columns,
        initial.angle_unit,
        dimensions,
        tuple(model.state.items()),
        body_part=initial.body_part,
        framed=frame != -1,
        own_velocity=has_own_velocity(model),
        species=0 if "species" in model.state else len(table.species or (1,)),
    )
    try:
        origin = Origin(start or Path(str(initial.path)), request, frame)
        return system_of_start(table, boundary, initial, origin)
    except InputError as error:
        raise InputError(
            f"initial.path: {error}" if str(error).startswith(str(initial.path)) else str(error)
        ) from None


def _boundary(words: str | tuple[str, ...], obstacles: Any, base: Path) -> Boundary:
    try:
        given = _absolute(obstacles, base) if isinstance(obstacles, str) else obstacles
        return with_obstacles(boundary_named(words), given)
    except InputError as error:
        raise InputError(f"system.obstacles: {error}") from None


def _record(table: dict[str, Any], model: Model, system: System) -> Record:
    own = own_observables(model, system)
    usual = (*model.default_observables(), *["polarization_by_species"] * bool(system.species), *own)
    record = _validated(Record, {"observables": usual, **table}, "record")
    _spelt("histograms", record.histograms, HISTOGRAMS)
    observables = _spelt("observables", record.observables, [*OBSERVABLES, *own])
    if "polarization_by_species" in observables and len(system.species or ()) > MAX_SPECIES_APART:
        raise InputError(
            f"system.species has {len(system.species or ()):,} shares, and the limit is {MAX_SPECIES_APART} "
            "while polarization_by_species is recorded: give record.observables without it"
        )
    state = _spelt("state", record.state or (), [*model.state, "species"])
    # These two are in every snapshot of a run that has them.
    state = tuple(name for name in state if name in model.state and name != "speed")
    if state and not record.snapshots_every:
        raise InputError("record.state adds to the snapshots, but there are none: set record.snapshots_every")
    taken = {*observables, *("xyz" if record.fields_every else ()), *TAKEN_NAMES - {*"xyz", "species"}}
    for name in taken.intersection(state):
        raise InputError(
            f'record.state: another variable of the run is named "{name}"; rename one in the model'
        )
    if record.grids and not grids_in(model):
        raise InputError(f"record.grids: {model.name} has no parameter that is a grid")
    grids = _spelt("grids", record.grids or (), grids_in(model))
    if grids and not record.fields_every:
        raise InputError(
            "record.grids are stored with the fields, but there are none: set record.fields_every"
        )
    every = record.costly_every if "costly_every" in table else record.observables_every
    return record.model_copy(
        update={
            "observables": observables,
            "state": state or None,
            "grids": grids or None,
            "costly_every": every,
        }
    )


def _spelt(key: str, names: tuple[str, ...], known: Collection[str]) -> tuple[str, ...]:
    """Folded names as the model spells them."""
    spellings = {name.lower(): name for name in known}
    for name in names:
        if name not in spellings:
            raise InputError(f"record.{key}: {show(name)} is unknown; {suggest(name, known)}")
    return tuple(spellings[name] for name in names)


def _validated(schema: type[Schema], table: dict[str, Any], section: str) -> Schema:
    """The points of a sweep share most of their tables."""
    key = (schema, repr(table))
    if (found := _VALIDATED.get(key)) is None:
        if len(_VALIDATED) > 10_000:
            _VALIDATED.clear()
        found = _VALIDATED[key] = validate(schema, table, section=section)
    return found


def _absolute(path: str, base: Path) -> str:
    # A job file written on Windows has backslashes.
    found = base / os.path.expanduser(path)
    return os.path.abspath(found if os.path.exists(found) else str(found).replace("\\", "/"))
