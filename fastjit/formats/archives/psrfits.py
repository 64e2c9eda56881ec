"""Fold-mode PSRFITS files, one or many, as one observation in order of time."""

from __future__ import annotations

import bisect
import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.fits import Table
from fastjit.formats.archives.psrfits_file import PsrfitsFile, are_frequencies, scan_file
from fastjit.formats.core.cube import ROW_MULTIPLE, Calibration, Cube, Shape, length, reused_buffer
from fastjit.formats.core.files import open_input, read_ahead, read_strided, stamp
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY, Observation, Rows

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
        columns = sorted(set(self.runs[0].table.columns) - {"TSUBINT", "OFFS_SUB", "PERIOD", "DATA", *_CALIBRATION})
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


def open_psrfits(paths: list[Path], name: str) -> Observation:
    """Open files that belong together. Where their epochs cannot order them, the given order stands."""
    first, files = scan_file(paths[0]), []
    for index, path in enumerate(paths):
        if index + 32 < len(paths):
            read_ahead(paths[index + 32], [(0, 65536)])
        file = scan_file(path) if index else first
        _check_alike(first, file)
        files.append(dataclasses.replace(file, header=first.header, frequency=None))
    rows = Rows(*(np.concatenate(column) for column in zip(*(vars(file.rows).values() for file in files), strict=True)))
    counts = [file.shape.rows for file in files]
    file_of = np.repeat(np.arange(len(files)), counts)
    row_of = np.arange(len(file_of)) - np.repeat(np.cumsum(counts) - counts, counts)
    order, rows, warnings = _in_time_order(rows, file_of)

    file_of, row_of = file_of[order], row_of[order]
    edges = [0, *(np.flatnonzero((np.diff(file_of) != 0) | (np.diff(row_of) != 1)) + 1).tolist(), len(order)]
    runs = [
        Run(start, stop, str(files[file_of[start]].path.absolute()), files[file_of[start]].table, int(row_of[start]))
        for start, stop in itertools.pairwise(edges)
    ]
    dtype = first.table.columns["DATA"].dtype.newbyteorder("=")
    cube = PsrfitsCube(name, first.shape._replace(rows=len(order)), dtype, runs, first.frequency)
    observation = Observation(cube, first.header, rows, first.frequency, warnings)
    if first.rotated and _undedispersed(observation).lag is not None:
        warning = (
            "HISTORY says that the data were dedispersed after they were folded. If `pam -D` did that, each row mixes "
            "neighbouring pulses; give the files as they were before it."
        )
        return dataclasses.replace(observation, remarks=(*warnings, warning))
    return observation


def _undedispersed(observation: Observation) -> Observation:
    return dataclasses.replace(observation, header=dataclasses.replace(observation.header, dm_removed=0.0))


def _check_alike(first: PsrfitsFile, other: PsrfitsFile) -> None:
    def traits(file: PsrfitsFile) -> dict[str, object]:
        return {
            "shape (polarisations, channels, bins)": file.shape[1:],
            "sample type": file.table.columns["DATA"].dtype.name,
            "source": file.header.source,
            "telescope": (file.header.telescope or "unset").lower(),
            "backend delay": file.header.backend_delay,
            "gate": file.header.gate,
            "polarisation": file.header.polarisation,
            "DM already removed": file.header.dm_removed,
            "reference frequency": file.header.reference_frequency if file.header.dm_removed else None,
        }

    for (trait, expected), found in zip(traits(first).items(), traits(other).values(), strict=True):
        if found != expected:
            raise InputError(
                f"{other.path}: its {trait} is {found}, but that of {first.path} is {expected}; "
                "give files of one observation."
            )
    if first.frequency is not None and other.frequency is not None:
        # Summing channels with weights moves a frequency about within its channel.
        tolerance = 0.5 * abs(first.header.channel_width or 1e-3)
        if abs(first.frequency - other.frequency).max() > tolerance:
            raise InputError(f"{other.path}: its band differs from that of {first.path}; give files of one band.")


def _in_time_order(rows: Rows, file_of: NDArray[np.int64]) -> tuple[NDArray[np.int64], Rows, tuple[str, ...]]:
    """Which rows to keep and in what order, those rows with their pulse numbers, and any warnings."""
    count = len(file_of)
    time = (rows.epoch_day - rows.epoch_day[0]) * SECONDS_PER_DAY + (rows.epoch_seconds - rows.epoch_seconds[0])
    repeats = (np.diff(time) == 0) & (np.diff(file_of) == 0)
    if count > 1 and (not time.any() or 2 * repeats.sum() > (np.diff(file_of) == 0).sum()):
        turns = np.maximum(np.rint(np.nan_to_num(rows.duration / rows.period)), 1).astype(np.int64)
        known = np.where((np.arange(count) == 0) & (rows.epoch_day >= EARLIEST_MJD), 1, np.nan)  # the first alone
        rows = Rows(
            np.cumsum(turns) - turns, rows.period, rows.duration, rows.epoch_day * known, rows.epoch_seconds * known
        )
        return (
            np.arange(count),
            rows,
            ("The rows share one epoch, so they are taken to follow each other with no gaps.",),
        )

    order = np.argsort(time, kind="stable")
    steps, period = np.diff(time[order]), rows.period[order]
    turns = steps / np.where(np.isfinite(period), period, np.median(steps[steps > 0]) if steps.any() else 1)[1:]
    number = np.concatenate([[0], np.cumsum(np.rint(turns))]).astype(np.int64)
    longest_first = np.lexsort((-np.nan_to_num(rows.duration[order]), number))
    kept = longest_first[np.unique(number[longest_first], return_index=True)[1]]
    rows = dataclasses.replace(rows[order[kept]], pulse_number=number[kept])
    warnings = (f"Rows that repeat a pulse are left out, {count - len(kept)} in all; the longest copy is kept.",) * (
        len(kept) < count
    )
    if rows.epoch_day[0] < EARLIEST_MJD:  # no start was written, so the times are good only for ordering
        rows = dataclasses.replace(rows, epoch_day=rows.epoch_day * np.nan, epoch_seconds=rows.epoch_seconds * np.nan)
    return order[kept], rows, warnings
