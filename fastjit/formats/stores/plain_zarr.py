"""Zarr arrays, v2 or v3, that other programs wrote."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import DIMENSIONS, BareCube, bare_observation, cube_shape
from fastjit.formats.core.cube import ROW_MULTIPLE, Shape, length, slab_shape
from fastjit.formats.core.observation import Observation
from fastjit.formats.stores.chunks import ChunkedArray, Folder


@dataclass
class PlainZarrCube(BareCube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    array: ChunkedArray

    @property
    def slab_shape(self) -> tuple[int, int]:
        """Whole chunks, so that none is decoded twice."""
        rows, channels = self.array.chunks[0], self.array.chunks[1] if len(self.array.shape) == 3 else 1
        best_rows, best_channels = slab_shape(self.shape, self.dtype)
        wanted_rows = max(best_rows * best_channels // max(channels, best_channels), ROW_MULTIPLE)
        return rows * -(-wanted_rows // rows), channels * max(
            best_channels * ROW_MULTIPLE // (channels * max(rows, ROW_MULTIPLE)), 1
        )

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        return self.array.read(self._region(rows, channels), "samples").reshape(length(rows), length(channels), -1)

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        self.array.prefetch(self._region(rows, channels))

    def fingerprint(self) -> str | None:
        return self.array.folder.fingerprint()

    def _region(self, rows: slice, channels: slice) -> tuple[slice, ...]:
        return (rows, channels)[: len(self.array.shape) - 1]


def open_plain_zarr(node: Any, folder: Folder, name: str) -> Observation:
    """An array, or a group with just one array of profiles."""
    if isinstance(node, zarr.Group):
        cubes = {key: array for key, array in node.arrays() if array.ndim > 1}
        if len(cubes) != 1:
            raise InputError(
                f"{name}: this Zarr group has {len(cubes)} arrays that could be profiles {sorted(cubes)}; "
                "give the path of one."
            )
        ((key, node),) = cubes.items()
        folder = folder / key
    axes = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS") or ()
    if set(axes) <= set(DIMENSIONS) and list(axes) != sorted(axes, key=DIMENSIONS.index):
        raise InputError(f"{name}: its axes are {tuple(axes)}; transpose it, or open it with xarray and pass that.")
    array = ChunkedArray(node, folder, complete=False)
    cube = PlainZarrCube(name, cube_shape(name, array.shape), array.dtype, array)
    missing = array.missing()
    warning = (
        f"{len(missing)} chunks of {name} have no file, the first being {''.join(missing[:1])}. Zarr omits chunks "
        "of zeros, but so does an unfinished copy. Their profiles count as zapped."
    )
    return bare_observation(cube, warnings=(warning,) if missing else ())
