"""A band that is split across archives, as one observation.

Rows are matched by their epochs. Each part may have been folded with a predictor of its own, or dedispersed to its
own centre, so its profiles are rotated on to the phases of the first. Single pulses are also cut again, so that
all parts of a row hold the same instants.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.ordering import pulse_numbers, seconds_after
from fastjit.formats.core.cube import Calibration, Cube, Shape, length, reused_buffer, within
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY, Observation

_ABSENT = -1
_LEAST_ROTATION = 1e-4  # bins; less is the rounding of the epochs
_MOST_OVERLAP = 0.5  # of a part's width; neighbouring parts may share their edges
_MOST_MISMATCH = 0.01  # between the channel widths of two parts


@dataclass(frozen=True)
class Part:
    """Some channels of a joined cube."""

    cube: Cube
    channels: slice
    frequency: NDArray[np.float64]  # (channel,)
    row: NDArray[np.int64]  # (row,): its own number for each row of the whole, or _ABSENT
    late: NDArray[np.float64]  # (row,): cycles by which its bin 0 follows that of the whole


@dataclass
class JoinedCube(Cube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    parts: list[Part]
    first: int = 0  # the row at which the parts' arrays start

    @property
    def unread(self) -> tuple[str, ...]:
        return self.parts[0].cube.unread

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        shape = length(rows), length(channels), self.shape.bins
        joined = reused_buffer(f"joined{polarisation}", shape, self.dtype)
        for part, shared in self._parts_in(channels):
            target = joined[:, within(shared, channels)]
            present, own = self._find(part, rows)
            target[~present] = 0
            if length(own):
                samples = part.cube.samples(own, polarisation, within(shared, part.channels))
                target[present] = _delayed(samples, part.late[self._stored(rows)][present])
        return joined

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        for part, shared in self._parts_in(channels):
            if length(own := self._find(part, rows)[1]):
                part.cube.prefetch(own, polarisation, within(shared, part.channels))

    def calibration(self, rows: slice) -> Calibration:
        shape = length(rows), self.shape.polarisations, self.shape.channels
        scale = np.ones(shape)
        offset = np.zeros(shape)
        weight = np.zeros((length(rows), self.shape.channels))
        frequency = np.empty(weight.shape)
        for part in self.parts:
            frequency[:, part.channels] = part.frequency
            present, own = self._find(part, rows)
            if length(own):
                found = part.cube.calibration(own)
                scale[present, :, part.channels] = found.scale
                offset[present, :, part.channels] = found.offset
                weight[present, part.channels] = found.weight
                frequency[present, part.channels] = part.frequency if found.frequency is None else found.frequency
        return Calibration(scale, offset, weight, frequency)

    def section(self, rows: slice) -> JoinedCube:
        stored = self._stored(rows)
        parts = []
        for part in self.parts:
            cube = part.cube.section(self._find(part, rows)[1])
            parts.append(dataclasses.replace(part, cube=cube, row=part.row[stored], late=part.late[stored]))
        return dataclasses.replace(self, parts=parts, first=rows.start)

    def file_of(self, row: int) -> str:
        part = next(part for part in self.parts if part.row[row - self.first] != _ABSENT)
        return part.cube.file_of(int(part.row[row - self.first]))

    def fingerprint(self) -> str:
        return " ".join(str(part.cube.fingerprint()) for part in self.parts)

    def _stored(self, rows: slice) -> slice:
        return slice(rows.start - self.first, rows.stop - self.first)

    def _find(self, part: Part, rows: slice) -> tuple[NDArray[np.bool_], slice]:
        """Which of some rows a part has, and its own numbers for them."""
        row = part.row[self._stored(rows)]
        present = row != _ABSENT
        start = int(row[present][0]) if present.any() else 0
        return present, slice(start, start + int(present.sum()))

    def _parts_in(self, channels: slice) -> Iterator[tuple[Part, slice]]:
        for part in self.parts:
            shared = slice(max(channels.start, part.channels.start), min(channels.stop, part.channels.stop))
            if length(shared) > 0:
                yield part, shared


def _delayed(samples: NDArray[Any], cycles: NDArray[np.float64]) -> NDArray[Any]:
    """(row, channel, bin) samples, with each row rotated later by its own number of cycles."""
    if not cycles.any():
        return samples
    import scipy.fft  # slow to import, and seldom needed

    spectra = scipy.fft.rfft(samples.astype(np.float32))
    with np.errstate(invalid="ignore"):
        spectra *= np.exp(-2j * np.pi * cycles[:, None, None] * np.arange(spectra.shape[-1])).astype(np.complex64)
    return scipy.fft.irfft(spectra, samples.shape[-1])


def join_bands(bands: list[Observation]) -> Observation:
    """Observations of the same times at different frequencies. Rows that one lacks count as zapped in it."""
    given_first = bands[0]
    bands = sorted(bands, key=lambda band: _frequency(band).mean(), reverse=(bands[0].header.channel_width or 0) < 0)
    for one, other in itertools.pairwise(bands):
        _check_adjacent(one, other)
    frequency = np.concatenate([_frequency(band) for band in bands])
    header = _joined_header(bands, frequency)
    own_rows = [_at_reference(band, header) for band in bands]
    if all(np.isfinite(rows.epoch_seconds).all() for rows in own_rows):
        rows, places = _match_times(bands, own_rows, given_first)
    else:
        rows, places = _match_order(bands)

    parts = []
    first_channel = 0
    for band, own, place in zip(bands, own_rows, places, strict=True):
        channels = slice(first_channel, first_channel + band.channels)
        parts.append(_part(band, own, rows, place, channels))
        first_channel = channels.stop
    rotated = any(part.late.any() for part in parts)
    shape = bands[0].cube.shape._replace(rows=len(rows.period), channels=len(frequency))
    cube = JoinedCube(bands[0].name, shape, np.dtype(np.float32) if rotated else bands[0].cube.dtype, parts)

    remarks = list(dict.fromkeys(remark for band in bands for remark in band.remarks))
    if lacking := int(np.any([part.row == _ABSENT for part in parts], axis=0).sum()):
        remarks.append(f"The files hold {len(bands)} parts of the band; {lacking} rows lack a part, which is zapped.")
    if any(part.cube is not band.cube for part, band in zip(parts, bands, strict=True)):
        remarks.append(
            "The parts of the band start their rows at different instants, so they are cut again where the first "
            "is. Where that runs into a gap or past an end, they count as zapped."
        )
    return Observation(cube, header, rows, frequency, tuple(remarks))


def _frequency(band: Observation) -> NDArray[np.float64]:
    assert band.frequency is not None  # files without frequencies make no band of their own
    return band.frequency


def _not_joined(band: Observation, other: Observation, cause: str) -> InputError:
    return InputError(
        f"{band.cube.file_of(0)}: its band differs from that of {other.cube.file_of(0)}, and {cause}; "
        "give files of one band, or parts of a band that were observed together."
    )


def _check_adjacent(one: Observation, other: Observation) -> None:
    widths = [abs(band.header.channel_width or 0) for band in (one, other)]
    if not np.isclose(widths[0], widths[1], rtol=_MOST_MISMATCH):
        raise _not_joined(other, one, f"its channels are {widths[1]:g} MHz wide, not {widths[0]:g}")
    if one.header.dm != other.header.dm:
        raise _not_joined(other, one, f"its DM is {other.header.dm}, not {one.header.dm}")
    if abs(one.pulses_per_row - other.pulses_per_row) > _MOST_OVERLAP * min(one.pulses_per_row, other.pulses_per_row):
        raise _not_joined(other, one, "its rows are of another length")
    low = np.array([_frequency(band).min() for band in (one, other)]) - widths[0] / 2
    high = np.array([_frequency(band).max() for band in (one, other)]) + widths[0] / 2
    if high.min() - low.max() > _MOST_OVERLAP * (high - low).min():
        raise _not_joined(other, one, "the two overlap")


def _joined_header(bands: list[Observation], frequency: NDArray[np.float64]) -> Header:
    """Dedispersed parts keep the first one's reference frequency, so that it at least is never rotated."""
    header = bands[0].header
    if header.dm_removed or all(band.header.reference_frequency == header.reference_frequency for band in bands):
        return header
    return dataclasses.replace(header, reference_frequency=float(frequency.min() + frequency.max()) / 2)


def _at_reference(band: Observation, header: Header) -> Rows:
    """A part's rows, with the epochs that they would have if dedispersed to the reference frequency of the whole."""
    own = np.array(band.header.reference_frequency)
    assert header.reference_frequency is not None
    delay = dispersion_delay(header.dm_removed, own, header.reference_frequency)
    days, seconds = np.divmod(band.rows.epoch_seconds - delay, SECONDS_PER_DAY)
    return dataclasses.replace(band.rows, epoch_day=band.rows.epoch_day + days, epoch_seconds=seconds)


def _match_order(bands: list[Observation]) -> tuple[Rows, list[NDArray[np.int64]]]:
    """As `_match_times`, for rows without epochs."""
    for band in bands[1:]:
        if not np.array_equal(band.rows.pulse_number, bands[0].rows.pulse_number):
            raise _not_joined(band, bands[0], "there are no epochs by which to match their rows")
        if band.header.dm_removed and band.header.reference_frequency != bands[0].header.reference_frequency:
            raise _not_joined(band, bands[0], "there are no epochs by which to match their phases")
    return bands[0].rows, [np.arange(bands[0].pulses)] * len(bands)


def _match_times(
    bands: list[Observation], own_rows: list[Rows], given_first: Observation
) -> tuple[Rows, list[NDArray[np.int64]]]:
    """The rows that any part has, and for each part the place of its rows among them."""
    rows = own_rows[0]
    places = [np.arange(bands[0].pulses)]
    for band, own in zip(bands[1:], own_rows[1:], strict=True):
        place = _counterparts(own, rows, band.pulses_per_row)
        new = place == _ABSENT
        if new.all():
            pair = (bands[0], band) if band is given_first else (band, bands[0])
            raise _not_joined(*pair, "they cover different times")
        place[new] = len(rows.period) + np.arange(new.sum())
        rows = Rows.joined([rows, _in_step(own, rows, place, new)])
        order = np.argsort(seconds_after(rows, rows), kind="stable")
        rows = rows[order]
        rank = np.argsort(order)
        places = [rank[one] for one in (*places, place)]
    for band, place in zip(bands, places, strict=True):
        if (np.diff(place) <= 0).any():
            raise _not_joined(band, bands[0], "their rows do not match one to one")
    number = pulse_numbers(seconds_after(rows, rows), rows.period)
    return dataclasses.replace(rows, pulse_number=number), places


def _counterparts(own: Rows, rows: Rows, pulses_per_row: float) -> NDArray[np.int64]:
    """For each of `own`, the one of `rows` that lies within half a row of it, or _ABSENT."""
    time = seconds_after(own, rows)
    known = seconds_after(rows, rows)
    step = np.nan_to_num(own.period * pulses_per_row, nan=np.median(np.diff(known)) if len(known) > 1 else 1.0)

    def nearest(time: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.rint(np.interp(time, known, np.arange(len(known)))).astype(np.int64)

    # An offset that all rows share is set aside, or one near half a row would send each either way.
    offset = (time - known[nearest(time)]) / step
    time = time - step * np.angle(np.exp(2j * np.pi * offset).sum()) / (2 * np.pi)
    place = nearest(time)
    return np.where(abs(time - known[place]) < step / 2, place, _ABSENT)


def _in_step(own: Rows, rows: Rows, place: NDArray[np.int64], new: NDArray[np.bool_]) -> Rows:
    """The `new` ones of a part's rows, with their epochs moved to the phase at which `rows` start."""
    late = _turns_late(own[~new], rows[place[~new]])
    nearest = np.rint(np.interp(np.flatnonzero(new), np.flatnonzero(~new), np.arange(len(late)))).astype(np.int64)
    added = own[new]
    return dataclasses.replace(added, epoch_seconds=added.epoch_seconds - np.nan_to_num(late[nearest] * added.period))


def _turns_late(own: Rows, rows: Rows) -> NDArray[np.float64]:
    """(row,): by how many turns each of `own` starts after its counterpart; 0 where that is unknown."""
    seconds = (own.epoch_day - rows.epoch_day) * SECONDS_PER_DAY + (own.epoch_seconds - rows.epoch_seconds)
    return np.nan_to_num(2 * seconds / (own.period + rows.period))


def _part(band: Observation, own: Rows, rows: Rows, place: NDArray[np.int64], channels: slice) -> Part:
    row = np.full(len(rows.period), _ABSENT)
    row[place] = np.arange(band.pulses)
    late = np.zeros(len(row))
    turns = _turns_late(own, rows[place])
    late[place] = (turns - np.rint(turns)) / band.header.gate
    if abs(late).max() * band.bins < _LEAST_ROTATION:
        late[:] = 0
    cube = band.cube
    lag = -round(np.median(turns) * band.bins)
    if lag and band.pulses > 1 and band.pulses_per_row == 1 and band.header.gate == 1 and band.header.cut_together:
        from fastjit.formats.archives.recut import RecutCube  # Numba is slow to import

        cube = RecutCube.of(cube, band.rows.pulse_number, lag)
    return Part(cube, channels, _frequency(band), row, late)
