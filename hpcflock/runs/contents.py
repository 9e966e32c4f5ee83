"""What a new run is going to store."""

from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.grids.stored import GRID, stored_dims
from hpcflock.job import Job
from hpcflock.models.base import grids_in
from hpcflock.storage.manifest import CHECKPOINT, Manifest, Variable


def new_manifest(job: Job, rule: dict[str, str], stream: bytes, engine: Engine, series: Series) -> Manifest:
    variables = {name: Variable.like(dims, values) for name, (dims, values) in series.items()}
    for name, values in engine.no_particles(everything=True).items():
        variables[CHECKPOINT + name] = Variable.like(("particle", "axis")[: values.ndim], values)
    if job.record.snapshots_every:
        variables["frame"] = Variable(["frame"], "<i8", [])
        for name in engine.no_particles():
            dims, dtype, row_shape = variables[CHECKPOINT + name]
            variables[name] = Variable(["frame", *dims], dtype, [job.system.particles, *row_shape])
    if job.record.fields_every:
        axes = list("xyz"[: job.system.dimensions])
        cells = [len(engine.coordinates[axis]) for axis in axes]
        variables["field_frame"] = Variable(["field_frame"], "<i8", [])
        variables["density"] = Variable(["field_frame", *axes], "<f4", cells)
        variables["momentum"] = Variable(["field_frame", *axes, "axis"], "<f4", [*cells, len(axes)])
    for name, grid in engine.swarm.grids.parts.items():
        dims = list(stored_dims(GRID + name, len(grid.shape), job.system.dimensions))
        if grids_in(job.model)[name].changes:
            variables[CHECKPOINT + GRID + name] = Variable(dims, "<f8", list(grid.shape[1:]))
        if name in (job.record.grids or ()):
            variables[GRID + name] = Variable(["field_frame", *dims], "<f4", list(grid.shape))
    coordinates = {dim: values.tolist() for dim, values in engine.coordinates.items()}
    return Manifest(
        job.to_dict(),
        job.identity(),
        stream.hex(),
        engine.constant_speed,
        coordinates,
        variables,
        definitions=job.definitions,
        rule=rule,
    )
