"""Cubes of NumPy or Dask arrays."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Calibration, Cube, Shape, length, within
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import Observation
from fastjit.naming import Axis

DIMENSIONS = tuple(axis.value for axis in Axis)


def is_lazy(array: Any) -> bool:
    """Whether this is a Dask array, found without importing Dask."""
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


class BareCube(Cube):
    """Samples that by default need no scaling, and that may be zapped by being NaN or constant."""

    @property
    def has_weights(self) -> bool:
        return False

    def calibration(self, rows: slice) -> Calibration:
        ones = np.ones((length(rows), *self.shape[1:3]), np.float32)
        return Calibration(ones, 0 * ones, ones[:, 0])


@dataclass
class ArrayCube(BareCube):
    """Arrays with the axes of a cube. A section holds only its own rows, from `first` on."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    arrays: dict[str, Any]  # the samples, and perhaps some fields of a Calibration
    first: int = 0
    version: str | None = None  # the fingerprint of the file that they were read from
    weighted: bool = False  # whether the weights mark every zapped profile

    @property
    def has_weights(self) -> bool:
        return self.weighted

    @property
    def stored(self) -> bool:
        return False

    @property
    def lazy(self) -> bool:
        return any(map(is_lazy, self.arrays.values()))

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        samples = self.arrays["samples"][self._own(rows), polarisation, channels]
        if is_lazy(samples):
            samples = samples.compute()
        if np.ma.is_masked(samples):
            return np.ma.filled(samples.astype(self.dtype), np.nan)
        return np.asarray(samples)

    def calibration(self, rows: slice) -> Calibration:
        fields = {name: np.asarray(array[self._own(rows)]) for name, array in self.arrays.items() if name != "samples"}
        return dataclasses.replace(super().calibration(rows), **fields)

    def fingerprint(self) -> str | None:
        return self.version

    def section(self, rows: slice) -> ArrayCube:
        arrays = {name: array[self._own(rows)] for name, array in self.arrays.items()}
        return dataclasses.replace(self, arrays=arrays, first=rows.start)

    def arrays_to_compute(self) -> list[Any]:
        return list(self.arrays.values())

    def with_computed(self, *arrays: Any) -> ArrayCube:
        return dataclasses.replace(self, arrays=dict(zip(self.arrays, arrays, strict=True)))

    def _own(self, rows: slice) -> slice:
        return within(rows, slice(self.first, None))


def open_array(array: NDArray[Any], name: str = "the array") -> Observation:
    """Consecutive, dedispersed pulses, known to be (pulse, channel, bin), (pulse, bin) or one profile."""
    if not 1 <= array.ndim <= 3:
        raise InputError(f"{name}: its shape is {array.shape}; give (pulse, channel, bin) or (pulse, bin).")
    samples = np.expand_dims(array, {1: (0, 1, 2), 2: (1, 2), 3: (1,)}[array.ndim])
    cube = ArrayCube(name, Shape(*samples.shape), samples.dtype, {"samples": samples})
    return Observation(cube, Header(), Rows.unknown(len(samples)), None)


def lazy_data(array: Any) -> Any:
    """The values of a DataArray, as a Dask array if they are not yet in memory."""
    if array.variable._in_memory or is_lazy(array):
        return array.data
    return array.chunk(dict.fromkeys(array.dims[:1], "auto")).data
