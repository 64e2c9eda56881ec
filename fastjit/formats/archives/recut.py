"""Single pulses cut into rows again, at another phase."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import Calibration, Cube, Shape, length, within
from fastjit.formats.core.rotations import Splicer, rows_needed


@dataclass
class RecutCube(Cube):
    """Each row starts `lag` bins later than in `cube`, and every bin keeps its phase. Its samples are already scaled.

    A row that runs into a gap or past an end is zapped.
    """

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    cube: Cube
    pulse_number: NDArray[np.int64]
    lag: int

    @classmethod
    def of(cls, cube: Cube, pulse_number: NDArray[np.int64], lag: int) -> RecutCube:
        return cls(cube.name, cube.shape, np.dtype(np.float32), cube, pulse_number, lag)

    @property
    def unread(self) -> tuple[str, ...]:
        return self.cube.unread

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        needed = self._needed(rows)
        calibration = self.cube.calibration(needed)

        def read(some: slice, chosen: slice) -> tuple[NDArray[Any], NDArray[Any]]:
            place = slice(needed.start + some.start, needed.start + some.stop)
            return self.cube.samples(place, polarisation, chosen), calibration.scale[some, polarisation, chosen]

        splicer = self._splicer(rows, calibration, polarisation)
        return splicer.read(read, slice(0, length(rows)), channels, "recut")

    def calibration(self, rows: slice) -> Calibration:
        needed = self._needed(rows)
        found = self.cube.calibration(needed)
        splicers = [self._splicer(rows, found, product) for product in range(self.shape.polarisations)]
        offset = np.stack([splicer.offset for splicer in splicers], axis=1)
        frequency = None if found.frequency is None else found.frequency[within(rows, needed)]
        return Calibration(np.ones(offset.shape), offset, splicers[0].weight, frequency)

    def section(self, rows: slice) -> RecutCube:
        return dataclasses.replace(self, cube=self.cube.section(self._needed(rows) if length(rows) else rows))

    def file_of(self, row: int) -> str:
        return self.cube.file_of(row)

    def fingerprint(self) -> str | None:
        return self.cube.fingerprint()

    def _needed(self, rows: slice) -> slice:
        return rows_needed(self.pulse_number, rows, np.array([self.lag]), self.shape.bins)

    def _splicer(self, rows: slice, calibration: Calibration, polarisation: int) -> Splicer:
        """`calibration` is of the rows that these need."""
        needed = self._needed(rows)
        lag = np.full(self.shape.channels, self.lag)
        offset = calibration.offset[:, polarisation]
        return Splicer(
            self.pulse_number[needed], within(rows, needed), lag, self.shape.bins, calibration.weight, offset
        )
