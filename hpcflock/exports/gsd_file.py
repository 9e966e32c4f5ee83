"""GSD in HOOMD's schema, which OVITO and freud read."""

import json
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import hpcflock
from hpcflock.exports.trajectory import MOTION, frames_of, padded_box, series_at_frames, species_in
from hpcflock.stats._space import boundary_of

_SCHEMA_VERSION = [1, 4]


def write_gsd(run: xr.Dataset, path: Path) -> None:
    # The low-level file: gsd.hoomd leaves out what equals a default, and readers then fall back on frame 0.
    import gsd.fl

    dimensions, sides, series = run.sizes["axis"], padded_box(run), series_at_frames(run)
    application, species = f"hpcflock {hpcflock.__version__}", species_in(run)
    boundary = boundary_of(run)
    if boundary.has_walls:
        warnings.warn("GSD has no walls, so other programs will take this box to be periodic", stacklevel=3)
    with gsd.fl.open(str(path), "w", application, "hoomd", _SCHEMA_VERSION) as file:
        for index, (step, frame) in enumerate(frames_of(run)):
            position = frame["position"]
            if sides is None:
                box = _box_around(position)
            else:
                box = sides.astype(np.float32)
                position = position - np.where(np.arange(3) < dimensions, sides / 2, 0)
            # Rounding to float32 must not put a particle on the far face.
            position = np.clip(position.astype(np.float32), -box / 2, np.nextafter(box / 2, np.float32(0)))
            chunks = {
                "configuration/step": np.array([step], np.uint64),
                "configuration/dimensions": np.array([max(dimensions, 2)], np.uint8),
                "configuration/box": np.array([*box[:2], box[2] * (dimensions == 3), 0, 0, 0], np.float32),
                "particles/N": np.array([len(position)], np.uint32),
                "particles/position": position,
                "particles/velocity": frame["velocity"].astype(np.float32),
                "particles/orientation": _turns_from_x(frame["heading"]),
                "log/particles/heading": frame["heading"].astype(np.float32),
            }
            if "image" in frame:
                chunks["particles/image"] = frame["image"].astype(np.int32)
            if boundary.has_walls and not index:
                chunks["hpcflock/boundary"] = np.frombuffer(
                    json.dumps(boundary.as_given()).encode(), np.uint8
                )
            if boundary.obstacles and not index:
                chunks["hpcflock/obstacles"] = np.frombuffer(run.attrs["obstacles"].encode(), np.uint8)
            if species is not None:
                names = np.array([str(kind) for kind in range(species.max() + 1)], "S11")
                chunks["particles/types"] = names.view(np.int8).reshape(len(names), -1)
                chunks["particles/typeid"] = species.astype(np.uint32)
            chunks |= {f"log/particles/{name}": rows for name, rows in frame.items() if name not in MOTION}
            chunks |= {f"log/{name}": np.atleast_1d(values[index]) for name, values in series.items()}
            for name, values in chunks.items():
                file.write_chunk(name, np.ascontiguousarray(values))
            file.end_frame()


def _box_around(position: np.ndarray) -> np.ndarray:
    """GSD has no open space. In this box no periodic image is nearer than the particle itself."""
    return (4 * np.abs(position).max(0) + 2 * np.ptp(position, axis=0).max() + 1).astype(np.float32)


def _turns_from_x(heading: np.ndarray) -> np.ndarray:
    """Quaternions (w, x, y, z) that turn +x into each heading: up out of the plane, then about z."""
    x, y, z = heading.astype(np.float64).T
    yaw, pitch = np.arctan2(y, x) / 2, -np.arctan2(z, np.hypot(x, y)) / 2
    parts = [
        np.cos(yaw) * np.cos(pitch),
        -np.sin(yaw) * np.sin(pitch),
        np.cos(yaw) * np.sin(pitch),
        np.sin(yaw) * np.cos(pitch),
    ]
    return np.column_stack(parts).astype(np.float32)
