"""Arrays of any number of axes, in a file or in memory, that are read a region at a time."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import is_lazy
from fastjit.limits import MAX_WHOLE_BYTES

#: A range on each axis, with its start and stop given.
Region = tuple[slice, ...]

_LARGEST = 1e100  # of a sampled value, so that squares stay finite


class Grid(abc.ABC):
    """Numbers whose axes have no meaning yet. One in a file pickles as paths and ranges."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def whole(self) -> Region:
        return tuple(slice(0, size) for size in self.shape)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of the pieces that are decoded whole, if there are such."""
        return None

    @property
    def is_encoded(self) -> bool:
        """Whether reading a little of it may mean decompressing much."""
        return self.chunks is not None

    @abc.abstractmethod
    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        """The values of a region. With the name of a `buffer`, they last only until that is next used."""

    def can_step_along(self, axis: int) -> bool:
        """Whether a short range of this axis can be read without going through the whole file."""
        return True

    def prefetch(self, region: Region) -> None:  # noqa: B027
        """Start to read a region that will soon be wanted."""

    def fingerprint(self) -> str | None:
        """Text that changes when the values do, or None if there is no telling."""
        return None

    def file_at(self, axis: int, index: int) -> str | None:
        """The file that holds an index of an axis, if there are several files."""
        return None

    def cropped(self, region: Region) -> Grid:
        if region == self.whole:
            return self
        return CroppedGrid(tuple(span.stop - span.start for span in region), self.dtype, self, region)

    def loaded(self, name: str) -> MemoryGrid:
        """All of it, in memory."""
        if self.size * self.dtype.itemsize > MAX_WHOLE_BYTES:
            raise InputError(
                f"{name}: it cannot be read a pulse at a time, and holds over {MAX_WHOLE_BYTES >> 20} MB; "
                "save it with `numpy.save`."
            )
        return MemoryGrid(self.read(self.whole), self.fingerprint())


class MemoryGrid(Grid):
    """A NumPy or Dask array, perhaps masked. `version` is the fingerprint of the file that it was read from."""

    def __init__(self, array: Any, version: str | None = None) -> None:
        self.array = array
        self.version = version
        self.shape = array.shape
        masked = isinstance(getattr(array, "_meta", array), np.ma.MaskedArray)
        self.dtype = np.result_type(array.dtype, np.float32) if masked else array.dtype

    @property
    def lazy(self) -> bool:
        return is_lazy(self.array)

    @property
    def is_encoded(self) -> bool:
        return self.lazy

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        values = self.array[region]
        if self.lazy:
            values = values.compute()
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(self.dtype), np.nan)
        return np.asarray(values)

    def fingerprint(self) -> str | None:
        return self.version

    def cropped(self, region: Region) -> Grid:
        return MemoryGrid(self.array[region], self.version)

    def loaded(self, name: str) -> MemoryGrid:
        return self


@dataclass
class CroppedGrid(Grid):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    grid: Grid
    kept: Region

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        moved = (
            slice(kept.start + span.start, kept.start + span.stop) for kept, span in zip(self.kept, region, strict=True)
        )
        return self.grid.read(tuple(moved), buffer)

    def can_step_along(self, axis: int) -> bool:
        return self.grid.can_step_along(axis)

    def fingerprint(self) -> str | None:
        return self.grid.fingerprint()


@dataclass
class StackedGrid(Grid):
    """Grids of one shape, along a new first axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    layers: list[Grid]

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        return np.stack([layer.read(region[1:]) for layer in self.layers[region[0]]], dtype=self.dtype)

    def can_step_along(self, axis: int) -> bool:
        return axis == 0 or all(layer.can_step_along(axis - 1) for layer in self.layers)

    def fingerprint(self) -> str | None:
        return self.layers[0].fingerprint() and repr([layer.fingerprint() for layer in self.layers])


def stacked(layers: list[Grid]) -> Grid:
    in_memory = [layer.array for layer in layers if isinstance(layer, MemoryGrid)]
    if len(in_memory) == len(layers):
        return MemoryGrid(np.stack(in_memory))
    dtype = np.result_type(*(layer.dtype for layer in layers))
    return StackedGrid((len(layers), *layers[0].shape), dtype, layers)


@dataclass(frozen=True)
class Packing:
    """The CF conventions: value = sample · scale + offset, and samples of certain values are missing."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()

    def unpack(self, samples: Any) -> Any:
        values = samples.astype(np.float64) * self.scale + self.offset
        for mark in self.missing:
            values = np.where(samples == mark, np.nan, values)
        return values


@dataclass
class UnpackedGrid(Grid):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    grid: Grid
    packing: Packing

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return self.grid.chunks

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        return np.asarray(self.packing.unpack(self.grid.read(region, buffer)))

    def prefetch(self, region: Region) -> None:
        self.grid.prefetch(region)

    def fingerprint(self) -> str | None:
        return self.grid.fingerprint()


def unpacked(grid: Grid, packing: Packing) -> Grid:
    if packing == Packing():
        return grid
    if isinstance(grid, MemoryGrid):
        return MemoryGrid(packing.unpack(grid.array), grid.version)
    return UnpackedGrid(grid.shape, np.dtype(np.float64), grid, packing)


def sample(grid: Grid, whole_axes: set[int], values: int) -> NDArray[np.float64]:
    """About so many values from the middle of a grid, with all of certain axes. They are NaN where not finite."""
    others = sorted(set(range(grid.ndim)) - whole_axes, key=lambda axis: grid.shape[axis])
    share = max(values // math.prod(grid.shape[axis] for axis in whole_axes), 1)
    region = list(grid.whole)
    for done, axis in enumerate(others):
        taken = min(grid.shape[axis], max(round(share ** (1 / (len(others) - done))), 1))
        start = (grid.shape[axis] - taken) // 2
        region[axis] = slice(start, start + taken)
        share = max(share // taken, 1)
    with np.errstate(all="ignore"):
        found = grid.read(tuple(region)).astype(np.float64)
    found[~(abs(found) < _LARGEST)] = np.nan
    return found
