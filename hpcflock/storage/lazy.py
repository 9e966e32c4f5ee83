"""Arrays that hold a path and read when they are indexed, so that they pickle and open at once."""

import secrets
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from hpcflock.errors import StorageError
from hpcflock.storage.manifest import Manifest, Part
from hpcflock.storage.reading import following_writer, read_rows, velocity

_CHUNK_BYTES = 16 << 20
# A frame beyond this is split too, so that a picture of it needs little memory.
_LARGE_ROW_BYTES = 2 * _CHUNK_BYTES


class StoredArray(BackendArray):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    chunk_shape: dict[str, int]

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        """The values at these rising indices along each dimension."""
        raise NotImplementedError

    def variable(self) -> xarray.Variable:
        encoding = {"preferred_chunks": self.chunk_shape}
        return xarray.Variable(self.dims, indexing.LazilyIndexedArray(self), encoding=encoding)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._index
        )

    def _index(self, key: tuple[int | slice, ...]) -> np.ndarray:
        chosen = [range(length)[index] for length, index in zip(self.shape, key, strict=True)]
        ranges = tuple(each if isinstance(each, range) else range(each, each + 1) for each in chosen)
        values = self.read(ranges) if all(ranges) else np.empty([len(each) for each in ranges], self.dtype)
        return values.reshape([len(each) for each in chosen if isinstance(each, range)])


def as_slice(indices: range) -> slice:
    return slice(indices.start, indices.stop, indices.step)


class RunArray(StoredArray):
    """A variable of a run's output, or of one checkpoint."""

    def __init__(
        self, directory: Path, manifest: Manifest, name: str, checkpoint: Part | None = None
    ) -> None:
        variable = manifest.variables[name]
        self._directory, self._manifest, self._name, self._checkpoint = directory, manifest, name, checkpoint
        self.dims, self.dtype = tuple(variable.dims), np.dtype(variable.dtype)
        self.shape = ((checkpoint or manifest).rows(name), *variable.row_shape)
        # Variables on one dimension share their chunks, which xarray needs to combine them.
        widest = max(each.row_bytes for each in manifest.variables.values() if each.dims[0] == self.dims[0])
        self.chunk_shape = {self.dims[0]: max(1, _CHUNK_BYTES // widest)}
        self._has_large_rows = widest > _LARGE_ROW_BYTES
        if self._has_large_rows:
            self.chunk_shape[self.dims[1]] = max(1, self.shape[1] * _CHUNK_BYTES // widest)

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        rows, *inner = ranges
        within = None
        if self._has_large_rows:
            within = slice(inner[0][0], inner[0][-1] + 1)
            inner[0] = range(0, within.stop - within.start, inner[0].step)
        spans = [rows] if rows.step == 1 or len(self.dims) < 3 else [range(row, row + 1) for row in rows]
        pieces = [
            self._rows(slice(span[0], span[-1] + 1), within)[:: span.step, *map(as_slice, inner)]
            for span in spans
        ]
        # A view would keep whole frames alive for the sake of a few particles.
        return np.ascontiguousarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces)

    def _rows(self, rows: slice, within: slice | None) -> np.ndarray:
        return self._stored(self._name, rows, within)

    def _stored(self, name: str, rows: slice, within: slice | None) -> np.ndarray:
        if self._checkpoint:
            return read_rows(self._directory, self._manifest, name, rows, [self._checkpoint])

        def read(manifest: Manifest) -> np.ndarray:
            if manifest.stream != self._manifest.stream or manifest.rows(name) < rows.stop:
                raise StorageError(
                    f"{self._directory}: no longer holds the run that was opened; open it again"
                )
            return read_rows(self._directory, manifest, name, rows, within=within)

        return following_writer(self._directory, read, self._manifest)


class VelocityArray(RunArray):
    def _rows(self, rows: slice, within: slice | None) -> np.ndarray:
        constant, speed = self._manifest.constant_speed, self._name.replace("heading", "speed")
        heading = self._stored(self._name, rows, within)
        return velocity(heading, self._stored(speed, rows, within) if constant is None else constant)


def chunked(dataset: xarray.Dataset) -> xarray.Dataset:
    chunks: dict[Hashable, int] = {}
    for variable in dataset.data_vars.values():
        chunks |= variable.encoding.get("preferred_chunks", {})
    token = secrets.token_hex(8)
    return dataset.assign(
        {
            name: array.variable.chunk(
                {dim: chunks.get(dim, -1) for dim in array.dims}, name=f"{name}-{token}"
            )
            for name, array in dataset.data_vars.items()
            if "preferred_chunks" in array.encoding
        }
    )
