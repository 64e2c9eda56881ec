"""Zarr arrays and groups, v2 or v3, that other programs wrote. They are read as xarray would read them."""

from __future__ import annotations

import base64
import contextlib
import dataclasses
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Hints
from fastjit.formats.plain.described import open_bundle
from fastjit.formats.plain.grids import Grid, MemoryGrid, Region
from fastjit.formats.plain.tables import without_labels
from fastjit.formats.plain.variables import Bundle, Variable, bundle_of
from fastjit.formats.stores.chunks import ChunkedArray, ChunkError, Folder
from fastjit.limits import MAX_WHOLE_BYTES, check_rows


class LabelGrid(Grid):
    """An array beside the profiles. A chunk with no file holds its fill value, as Zarr has it."""

    def __init__(self, array: Any, folder: Folder) -> None:
        self.array = array
        self.folder = folder
        self.shape = array.shape
        self.dtype = array.dtype

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        try:
            return np.asarray(self.array[region])
        except MemoryError:
            raise
        except Exception as error:  # each codec and file system has errors of its own
            raise ChunkError(self.folder.location, f"cannot be read ({error})") from None

    def fingerprint(self) -> str | None:
        return self.folder.fingerprint()


class ProfileGrid(Grid):
    """The profiles. A chunk that had no file on opening is NaN."""

    def __init__(self, name: str, array: Any, folder: Folder) -> None:
        self.chunked = ChunkedArray(array, folder, complete=True)
        self.absent, self.first_absent = self.chunked.count_missing()
        if self.absent == self.chunked.file_count > 0:
            raise InputError(f"{name}: none of its chunks has a file, so it holds no profiles; copy or write it again.")
        if self.absent:
            self.chunked = ChunkedArray(array, folder, complete=False)
        self.shape = array.shape
        self.dtype = self.chunked.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.chunked.chunks

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        return self.chunked.read(region, buffer)

    def prefetch(self, region: Region) -> None:
        self.chunked.prefetch(region)

    def fingerprint(self) -> str | None:
        return self.chunked.folder.fingerprint()


def open_zarr_array(array: Any, hints: Hints) -> Observation:
    """An array that the user has opened with the Zarr library."""
    import dask.array

    _check_layout("the array", array)
    grid = MemoryGrid(dask.array.from_zarr(array))
    samples = Variable.named("", grid, dimensions_of(array), _attributes(array))
    return open_bundle(Bundle("the array", samples, (), samples.attributes), hints)


def open_plain_zarr(
    arrays: dict[str, Any], attributes: dict[str, Any], folder: Folder, name: str, hints: Hints
) -> Observation:
    """The arrays of a group by name, or one array with no name."""
    if not arrays:
        raise InputError(f"{name}: this Zarr group holds no arrays; give the path of a group within it that does.")
    is_group = "" not in arrays
    folders = {key: folder / key if key else folder for key in arrays}
    for array in arrays.values():
        _check_layout(name, array)

    def bundled(grids: dict[str, Grid]) -> Bundle:
        variables = [
            Variable.named(key, grids[key], dimensions_of(array), _attributes(array)) for key, array in arrays.items()
        ]
        return bundle_of(name, variables, attributes) if is_group else Bundle(name, variables[0], (), attributes)

    labels: dict[str, Grid] = {key: LabelGrid(array, folders[key]) for key, array in arrays.items()}
    beside = {variable.name for variable in bundled(labels).others}
    profiles = {key: ProfileGrid(name, arrays[key], folders[key]) for key in arrays if key not in beside}
    bundle = bundled(labels | profiles)
    remarks = [
        f"{grid.absent} chunks of {name} have no file, the first being {grid.first_absent}. Zarr omits chunks that "
        "hold only the fill value, but so does an unfinished copy. Their profiles count as zapped."
        for grid in profiles.values()
        if grid.absent
    ]
    bundle = dataclasses.replace(bundle, remarks=(*remarks, *bundle.remarks))
    return open_bundle(without_labels(bundle, hints), hints)


def _check_layout(name: str, array: Any) -> None:
    check_rows(name, max(array.shape, default=0))
    chunk_bytes = np.prod(array.chunks, dtype=float) * array.dtype.itemsize
    if min(array.chunks, default=1) < 1 or chunk_bytes > max(array.nbytes, MAX_WHOLE_BYTES):
        raise InputError(f"{name}: an array of {array.shape} cannot have chunks of {array.chunks}; write it again.")
    if len(dimensions_of(array) or array.shape) != array.ndim:
        raise InputError(f"{name}: an array of {array.shape} names other dimensions than it has; write it again.")


def dimensions_of(array: Any) -> tuple[str, ...] | None:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if not isinstance(names, list | tuple):
        return None
    return tuple(str(name or f"dim_{number}") for number, name in enumerate(names))


def _attributes(array: Any) -> dict[str, Any]:
    """Its attributes, with the value that marks missing samples as a number, wherever xarray put it."""
    attributes = dict(array.attrs)
    if isinstance(text := attributes.get("_FillValue"), str):
        with contextlib.suppress(ValueError, struct.error):
            (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(text))
    # Zarr's own default of 0 marks nothing, unless xarray packed the values.
    by_xarray = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes
    if by_xarray and (array.metadata.fill_value or "scale_factor" in attributes):
        attributes["_FillValue"] = array.metadata.fill_value
    return attributes
