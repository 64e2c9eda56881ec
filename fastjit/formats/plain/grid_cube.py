"""A grid whose axes are known, with its weights and scales, as a cube."""

from __future__ import annotations

import enum
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.arrays import ArrayCube, BareCube
from fastjit.formats.core.cube import ROW_MULTIPLE, SLAB_BYTES, Calibration, Cube, Shape, cut, length, slab_shape
from fastjit.formats.plain.axes import Axes
from fastjit.formats.plain.grids import Grid, MemoryGrid, Region
from fastjit.naming import Axis


@dataclass(frozen=True)
class Oriented:
    """A grid, and which axis of a cube each of its own is. It is the same all along those that it lacks."""

    grid: Grid
    axes: Axes

    @property
    def shape(self) -> Shape:
        return Shape(*(self.grid.shape[self.axes.index(axis)] if axis in self.axes else 1 for axis in Axis))

    def region(self, spans: dict[Axis, slice]) -> Region:
        """These ranges of some axes, and all of the others."""
        return tuple(
            spans[axis] if axis in spans and whole.stop > 1 else whole
            for axis, whole in zip(self.axes, self.grid.whole, strict=True)
        )

    def arranged(self, values: Any) -> Any:
        """A view of values with its own axes, as (pulse, polarisation, channel, bin)."""
        present = [axis for axis in self.axes if axis is not None]
        values = values[tuple(0 if axis is None else slice(None) for axis in self.axes) or ...]
        values = values.transpose([present.index(axis) for axis in Axis if axis in present])
        return values[tuple(slice(None) if axis in present else None for axis in Axis)]


class Effect(enum.Enum):
    WEIGHTS = enum.auto()
    ZAPS = enum.auto()  # where it is true
    KEEPS = enum.auto()  # where it is true
    SCALES = enum.auto()
    OFFSETS = enum.auto()


@dataclass(frozen=True)
class Companion:
    """An array that is stored beside the samples, and acts on them."""

    values: Oriented
    effect: Effect

    @property
    def field(self) -> str:
        """The field of a Calibration that it bears on."""
        return {Effect.SCALES: "scale", Effect.OFFSETS: "offset"}.get(self.effect, "weight")

    def factor(self, values: Any) -> Any:
        """What its values mean for each profile, with the axes of its field. One zapped sample zaps a profile."""
        values = self.values.arranged(values)
        if self.field != "weight":
            return values[..., 0]
        if self.effect is Effect.WEIGHTS:
            values = np.where(np.isfinite(values) & (values > 0), values, 0)
        else:
            values = (values == 0) if self.effect is Effect.ZAPS else (values != 0)
        return values.min(axis=(1, 3)).astype(np.float64)

    def read(self, rows: slice) -> NDArray[Any]:
        grid = self.values.grid
        if self.values.shape.rows == 1:
            return self.factor(grid.read(grid.whole))
        step = max(SLAB_BYTES * self.values.shape.rows // (grid.size * grid.dtype.itemsize), 1)
        regions = (self.values.region({Axis.PULSE: part}) for part in cut(rows, step))
        return np.concatenate([self.factor(grid.read(region)) for region in regions])


def _fields(factors: list[tuple[str, Any]], shape: Shape) -> dict[str, Any]:
    """The fields of a Calibration that some factors make, for a cube of this shape."""
    shapes = {"scale": shape[:3], "offset": shape[:3], "weight": (shape.rows, shape.channels)}
    fields = {}
    for field, full in shapes.items():
        if own := [factor for name, factor in factors if name == field]:
            fields[field] = np.broadcast_to(functools.reduce(np.multiply, own), full)
    return fields


@dataclass
class GridCube(BareCube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    values: Oriented
    companions: list[Companion]

    @property
    def slab_shape(self) -> tuple[int, int]:
        """Whole chunks, where there are such, so that none is decoded twice."""
        best_rows, best_channels = slab_shape(self.shape, self.dtype)
        if self.values.grid.chunks is None:
            return best_rows, best_channels
        chunks = dict(zip(self.values.axes, self.values.grid.chunks, strict=True))
        rows = chunks.get(Axis.PULSE, 1)
        channels = chunks.get(Axis.CHANNEL, 1)
        wanted_rows = max(best_rows * best_channels // max(channels, best_channels), ROW_MULTIPLE)
        chunks_across = max(best_channels * ROW_MULTIPLE // (channels * max(rows, ROW_MULTIPLE)), 1)
        return rows * -(-wanted_rows // rows), channels * chunks_across

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        values = self.values.grid.read(self._region(rows, polarisation, channels), f"samples{polarisation}")
        profiles = self.values.arranged(values)[:, 0]
        return profiles if profiles.strides[-1] == profiles.itemsize else np.ascontiguousarray(profiles)

    def calibration(self, rows: slice) -> Calibration:
        factors = [(companion.field, companion.read(rows)) for companion in self.companions]
        fields = _fields(factors, self.shape._replace(rows=length(rows)))
        return Calibration(**vars(super().calibration(rows)) | fields)

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        self.values.grid.prefetch(self._region(rows, polarisation, channels))

    def file_of(self, row: int) -> str:
        if Axis.PULSE not in self.values.axes:
            return self.name
        return self.values.grid.file_at(self.values.axes.index(Axis.PULSE), row) or self.name

    def fingerprint(self) -> str | None:
        if (own := self.values.grid.fingerprint()) is None:
            return None
        others = [companion.values.grid.fingerprint() for companion in self.companions]
        return repr((own, self.shape, self.values.axes, others))

    def _region(self, rows: slice, polarisation: int, channels: slice) -> Region:
        product = slice(polarisation, polarisation + 1)
        return self.values.region({Axis.PULSE: rows, Axis.POLARISATION: product, Axis.CHANNEL: channels})


def cube_of(name: str, values: Oriented, companions: list[Companion]) -> Cube:
    grid = values.grid
    steps = values.shape.rows == 1 or grid.can_step_along(values.axes.index(Axis.PULSE))
    if steps and not isinstance(grid, MemoryGrid):
        return GridCube(name, values.shape, grid.dtype, values, companions)
    memory = grid.loaded(name)
    factors = [(other.field, other.factor(other.values.grid.loaded(name).array)) for other in companions]
    arrays = {"samples": values.arranged(memory.array)} | _fields(factors, values.shape)
    version = memory.version and repr((memory.version, values.axes))
    return ArrayCube(name, values.shape, memory.dtype, arrays, version=version)
