"""The HDF5 structure of a part, laid out in memory.

HDF5 itself never sees the disk here, so a full one is a plain error and not a broken library.
"""

import io
import json
from typing import Any, NamedTuple

import numpy as np

import hpcflock
from hpcflock.storage.documents import version_for
from hpcflock.storage.manifest import Manifest

# netCDF's mark for a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class Skeleton(NamedTuple):
    size: int
    offsets: dict[str, int]
    # Everything but the variables' data, by where it goes.
    writes: list[tuple[int, bytes]]


def lay_out(manifest: Manifest, rows: dict[str, int]) -> Skeleton:
    """For a part with this many rows of each variable."""
    import h5py

    contiguous = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    contiguous.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    contiguous.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    contiguous.set_obj_track_times(False)
    image = _SparseFile()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = version_for(manifest.job)
        file.attrs["hpcflock_version"] = np.bytes_(hpcflock.__version__)
        file.attrs["job"] = json.dumps(manifest.job)
        datasets = {}
        for name, count in rows.items():
            variable = manifest.variables[name]
            home, _, leaf = name.rpartition("/")
            datasets[name] = h5py.h5d.create(
                file.require_group(home).id if home else file.id,
                leaf.encode(),
                h5py.h5t.py_create(np.dtype(variable.dtype)),
                h5py.h5s.create_simple((count, *variable.row_shape)),
                contiguous,
            )
        scales: dict[str, Any] = {}
        for name, dataset in datasets.items():
            for axis, dim in enumerate(manifest.variables[name].dims):
                if dim not in scales:
                    scales[dim] = _scale(file, manifest, dim, dataset.shape[axis])
                if name != dim:
                    h5py.h5ds.attach_scale(dataset, scales[dim].id, axis)
        offsets = {name: dataset.get_offset() for name, dataset in datasets.items()}
    return Skeleton(image.size, offsets, image.writes)


def _scale(file: Any, manifest: Manifest, dim: str, length: int) -> Any:
    if dim in manifest.coordinates:
        file[dim] = manifest.coordinates[dim]
    is_bare = dim not in file
    scale = file.create_dataset(dim, (length,), "f4") if is_bare else file[dim]
    scale.make_scale(f"{_BARE_DIMENSION}{length:10d}" if is_bare else dim)
    return scale


class _SparseFile(io.RawIOBase):
    """Remembers what is written where, and takes no memory for the gaps."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.writes.append((self._position, bytes(data)))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        content = bytearray(len(buffer))
        for offset, data in self.writes:
            first, stop = max(offset, self._position), min(offset + len(data), self._position + len(content))
            if first < stop:
                content[first - self._position : stop - self._position] = data[first - offset : stop - offset]
        memoryview(buffer)[:] = content
        self.seek(len(content), io.SEEK_CUR)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size
