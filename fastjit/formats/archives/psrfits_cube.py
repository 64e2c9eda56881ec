"""The samples, scales and weights of fold-mode PSRFITS files."""

from __future__ import annotations

import bisect
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.archives.fits import Table
from fastjit.formats.archives.psrfits_file import are_frequencies
from fastjit.formats.archives.psrfits_times import ROW_COLUMNS
from fastjit.formats.core.cube import ROW_MULTIPLE, Calibration, Cube, Shape, length, reused_buffer
from fastjit.formats.core.files import open_input, read_ahead, read_strided, stamp

_CALIBRATION = ["DAT_FREQ", "DAT_WTS", "DAT_OFFS", "DAT_SCL"]


@dataclass(frozen=True)
class Run:
    """Rows `start` to `stop` of the cube, which follow each other in one file from row `first`."""

    start: int
    stop: int
    path: str
    table: Table
    first: int


@dataclass
class PsrfitsCube(Cube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    runs: list[Run]
    frequency: NDArray[np.float64] | None

    @property
    def unread(self) -> tuple[str, ...]:
        columns = sorted(set(self.runs[0].table.columns) - {"DATA", *ROW_COLUMNS, *_CALIBRATION})
        tables = "the tables other than SUBINT (each row keeps the period and epoch that its predictor gives)"
        return (tables, "the rest of the headers", *[f"the columns {', '.join(columns)}"] * bool(columns))

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        shape = length(rows), length(channels), self.shape.bins
        raw = reused_buffer("psrfits", (shape[0], shape[1] * shape[2] * self.dtype.itemsize), np.uint8)
        for run, inside, target in self._pieces(rows):
            with open_input(run.path) as file:
                read_strided(
                    file, self._offset(run, inside.start, polarisation, channels), run.table.row_bytes, raw[target]
                )
        native = reused_buffer(f"psrfits{polarisation}", shape, self.dtype)
        native[...] = raw.view(self.dtype.newbyteorder(">")).reshape(shape)
        return native

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        if channels.start == 0:  # whole rows at once keep the disk's reads long
            for run, inside, _ in self._pieces(rows):
                size, stride = (self.shape.channels * self.shape.bins * self.dtype.itemsize, run.table.row_bytes)
                start = self._offset(run, inside.start, polarisation, channels)
                count = length(inside)
                read_ahead(
                    run.path,
                    [(start + row * stride, size) for row in range(count)]
                    if count <= ROW_MULTIPLE
                    else [(start, count * stride)],
                )

    def calibration(self, rows: slice) -> Calibration:
        shape = length(rows), self.shape.polarisations, self.shape.channels
        scale, offset, weight = np.ones(shape), np.zeros(shape), np.ones(shape[::2])
        frequency = None if self.frequency is None else np.tile(self.frequency, (shape[0], 1))
        for run, inside, target in self._pieces(rows):
            with open_input(run.path) as file:
                stored = run.table.read(file, _CALIBRATION, inside)
            for name, values in (("DAT_SCL", scale), ("DAT_OFFS", offset)):
                if name in stored:
                    values[target] = stored[name].reshape(length(inside), -1, shape[2])
            scale[target][scale[target] == 0] = 1
            if ((data := run.table.columns["DATA"]).scale, data.zero) != (1, 0):
                offset[target] += data.zero * scale[target]
                scale[target] *= data.scale
            weight[target] = stored.get("DAT_WTS", 1)
            if frequency is not None and "DAT_FREQ" in stored:
                np.copyto(frequency[target], stored["DAT_FREQ"], where=are_frequencies(stored["DAT_FREQ"])[:, None])
        return Calibration(scale, offset, weight, frequency)

    def section(self, rows: slice) -> PsrfitsCube:
        return dataclasses.replace(self, runs=[run for run, _, _ in self._pieces(rows)])

    def file_of(self, row: int) -> str:
        return next(self._pieces(slice(row, row + 1)))[0].path

    def fingerprint(self) -> str:
        return stamp(dict.fromkeys(run.path for run in self.runs))

    def _pieces(self, rows: slice) -> Iterator[tuple[Run, slice, slice]]:
        """Each run that holds some of the rows, with where they lie in its file and among the rows."""
        for run in self.runs[bisect.bisect_right(self.runs, rows.start, key=lambda run: run.stop) :]:
            start, stop = max(rows.start, run.start), min(rows.stop, run.stop)
            if start >= stop:
                return
            shift = run.first - run.start
            yield run, slice(start + shift, stop + shift), slice(start - rows.start, stop - rows.start)

    def _offset(self, run: Run, row: int, polarisation: int, channels: slice) -> int:
        profile = polarisation * self.shape.channels + channels.start
        inside = run.table.columns["DATA"].offset + profile * self.shape.bins * self.dtype.itemsize
        return run.table.start + row * run.table.row_bytes + inside
