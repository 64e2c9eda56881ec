"""NumPy, Dask and xarray arrays as observations."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Calibration, Cube, Shape, length, within
from fastjit.formats.core.observation import Header, Observation, Rows

DIMENSIONS = ("pulse", "polarisation", "channel", "bin")


def is_lazy(array: Any) -> bool:
    """Whether this is a Dask array, found without importing Dask."""
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def cube_shape(name: str, shape: tuple[int, ...]) -> Shape:
    """The shape of a bare (pulse, channel, bin) or (pulse, bin) array, or of one profile."""
    if not 1 <= len(shape) <= 3:
        raise InputError(f"{name}: its shape is {shape}; give (pulse, channel, bin) or (pulse, bin).")
    return Shape(shape[0] if len(shape) > 1 else 1, 1, shape[1] if len(shape) == 3 else 1, shape[-1])


def bare_observation(
    cube: Cube, frequency: NDArray[np.float64] | None = None, warnings: tuple[str, ...] = ()
) -> Observation:
    """Consecutive, dedispersed single pulses, of which nothing else is known."""
    return Observation(cube, Header(), Rows.unknown(cube.shape.rows), frequency, warnings)


class BareCube(Cube):
    """Samples that need no scaling and have no weights."""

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
    arrays: dict[str, Any]  # the samples, and perhaps the fields of a Calibration
    first: int = 0

    @property
    def has_weights(self) -> bool:
        return "weight" in self.arrays

    @property
    def stored(self) -> bool:
        return False

    @property
    def lazy(self) -> bool:
        return any(map(is_lazy, self.arrays.values()))

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        samples = self.arrays["samples"][self._own(rows), polarisation, channels]
        if np.ma.is_masked(samples):
            return np.ma.filled(samples.astype(self.dtype), np.nan)
        return np.asarray(samples)

    def calibration(self, rows: slice) -> Calibration:
        fields = {name: np.asarray(array[self._own(rows)]) for name, array in self.arrays.items() if name != "samples"}
        return Calibration(**fields) if fields else super().calibration(rows)

    def section(self, rows: slice) -> ArrayCube:
        arrays = {name: array[self._own(rows)] for name, array in self.arrays.items()}
        return dataclasses.replace(self, arrays=arrays, first=rows.start)

    def _own(self, rows: slice) -> slice:
        return within(rows, slice(self.first, None))


def open_array(array: Any, name: str = "the array", frequency: NDArray[np.float64] | None = None) -> Observation:
    """A NumPy or Dask array, or anything that NumPy can make one of."""
    if not is_lazy(array):
        try:
            array = np.asanyarray(array)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    shape = cube_shape(name, array.shape)
    samples = array[(None,) * 3 if array.ndim == 1 else (slice(None), *(None,) * (4 - array.ndim))]
    masked = isinstance(getattr(array, "_meta", array), np.ma.MaskedArray)
    dtype = np.result_type(array.dtype, np.float32) if masked else array.dtype
    return bare_observation(ArrayCube(name, shape, dtype, {"samples": samples}), frequency)


def open_data_array(array: Any) -> Observation:
    """An xarray DataArray. Dimensions named pulse, channel and bin may come in any order."""
    if set(array.dims) <= set(DIMENSIONS):
        array = array.transpose(*(name for name in DIMENSIONS if name in array.dims))
    frequency = None
    if array.ndim == 3 and "frequency" in array.coords and array["frequency"].dims == array.dims[1:2]:
        frequency = np.asarray(array["frequency"], np.float64)
    observation = open_array(lazy_data(array), "the array", frequency)
    if "pulse_number" not in array.coords or array["pulse_number"].dims != array.dims[:1]:
        return observation
    numbers = np.asarray(array["pulse_number"], np.int64)
    if (np.diff(numbers) <= 0).any():
        raise InputError("the array: its pulse_number does not rise from row to row; sort it.")
    return dataclasses.replace(observation, rows=dataclasses.replace(observation.rows, pulse_number=numbers))


def lazy_data(array: Any) -> Any:
    """The values of a DataArray, as a Dask array if they are not yet in memory."""
    if array.variable._in_memory or is_lazy(array):
        return array.data
    return array.chunk(dict.fromkeys(array.dims[:1], "auto")).data
