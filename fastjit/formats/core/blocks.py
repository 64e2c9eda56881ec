"""A block of rows as every task sees it: total intensity, with its weights and delays, one rotation to a row."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import Cube, length, within
from fastjit.formats.core.dispersion import dispersion_delay, in_gates
from fastjit.formats.core.intensity import read_intensity
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.recording import Recording
from fastjit.formats.core.rotations import Splicer, rows_needed
from fastjit.formats.core.slabs import read_slabs


@dataclass(frozen=True)
class Request:
    """What a task needs to read some rows, besides the cube."""

    rows: slice
    channels: slice
    header: Header
    dm: float  # still to take out
    auxiliary_dm: NDArray[np.float64]  # (row,)
    reference_frequency: float | None
    frequency: NDArray[np.float64] | None  # (channel,)
    period: NDArray[np.float64]  # (row,)
    lag: NDArray[np.int64] | None  # (channel,), if channels are shifted across rows
    read: slice  # the rows that this takes, to which the next two belong
    pulse_number: NDArray[np.int64]
    partial: NDArray[np.bool_]

    @classmethod
    def of(cls, observation: Recording, rows: slice, channels: slice) -> Request:
        number, lag = observation.rows.pulse_number, None if observation.lag is None else observation.lag[channels]
        if observation.row_start:
            lag = (np.zeros(length(channels), np.int64) if lag is None else lag) + observation.row_start
        read = rows if lag is None else rows_needed(number, rows, lag, observation.bins)
        return cls(
            rows=rows,
            channels=channels,
            header=observation.header,
            dm=observation.dm_left,
            auxiliary_dm=observation.rows.auxiliary_dm[rows],
            reference_frequency=observation.reference_frequency,
            frequency=None if observation.frequency is None else observation.frequency[channels],
            period=np.nan_to_num(observation.rows.period[rows], nan=observation.period or np.nan),
            lag=lag,
            read=read,
            pulse_number=number[read],
            partial=observation.partial[read],
        )


class Block:
    """Its rows and channels are counted from the first that were asked for."""

    def __init__(self, request: Request, cube: Cube) -> None:
        self._request, self._cube = request, cube
        self.bins, own, channels = cube.shape.bins, within(request.rows, request.read), request.channels
        calibration = cube.calibration(request.read)
        self._scale = calibration.scale[:, :, channels]
        offset, weight = calibration.offset[:, : request.header.intensity_products, channels], calibration.weight
        usable = np.isfinite(offset).all(axis=1) & ~request.partial[:, None]
        #: (row, channel); 0 where zapped
        self.weight = np.where(usable & (weight[:, channels] > 0), weight[:, channels], 0)
        self._splicer = None
        self._offsets = offset
        if request.lag is not None:
            levels = np.where(usable[:, None], offset, 0).sum(axis=1, dtype=np.float64)
            self._splicer = Splicer(request.pulse_number, own, request.lag, self.bins, self.weight, levels)
            self.weight = self._splicer.weight
        #: (row, channel) or (channel,), MHz
        self.frequency = request.frequency if calibration.frequency is None else calibration.frequency[own, channels]
        #: (row, channel): the rotation that dedisperses each profile; NaN where none can
        self.delay = np.zeros(self.weight.shape)
        if self.frequency is not None and (request.dm or request.auxiliary_dm.any()):
            self.delay += _dedispersing_rotation(request, self.frequency)

    @functools.cached_property
    def offset(self) -> NDArray[np.float64]:
        """(row, channel): the constant that the scaled samples lack."""
        return self._splicer.offset if self._splicer else self._offsets.sum(axis=1, dtype=np.float64)

    def slabs(self) -> Iterator[tuple[slice, slice, NDArray[Any], NDArray[Any]]]:
        """Each slab's rows and channels, its (row, channel, bin) samples and their (row, channel) scales."""
        request, step = self._request, self._cube.slab_shape
        if self._splicer:  # the rows at a slab's ends are read twice, so make it longer
            step = 2 * step[0], step[1]
        products = range(request.header.intensity_products)
        for rows, channels, content in read_slabs(
            self._cube, self._slab, request.rows, request.channels, products, step
        ):
            yield within(rows, request.rows), within(channels, request.channels), *content

    def _slab(self, rows: slice, channels: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        channels = within(channels, self._request.channels)
        if not self._splicer:
            return self._intensity(within(rows, self._request.read), channels)
        values = self._splicer.read(self._intensity, within(rows, self._request.rows), channels)
        return values, np.ones((length(rows), length(channels)))

    def _intensity(self, rows: slice, channels: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        places = _from(self._request.read.start, rows), _from(self._request.channels.start, channels)
        products = self._request.header.intensity_products
        return read_intensity(self._cube, products, *places, self._scale[rows, :, channels])


def _dedispersing_rotation(request: Request, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
    """(row, channel), in cycles."""
    period = request.period[:, None]
    turns = np.zeros((len(period), frequency.shape[-1]))
    if request.dm:
        assert request.reference_frequency is not None
        turns += dispersion_delay(request.dm, frequency, request.reference_frequency) / period
    if request.auxiliary_dm.any() and np.isfinite(period).all():
        turns += dispersion_delay(request.auxiliary_dm[:, None], frequency, np.inf) / period
    return in_gates(turns, request.header.gate)


def _from(origin: int, span: slice) -> slice:
    return slice(origin + span.start, origin + span.stop)
