"""What a new run is going to store."""

from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.job import Job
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
