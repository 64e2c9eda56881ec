"""Search-mode data: channels sampled evenly in time, and packed in one or more files."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import length, reused_buffer
from fastjit.formats.core.files import open_input, read_into
from fastjit.formats.core.observation import SECONDS_PER_DAY, Header
from fastjit.formats.core.sources import Source
from fastjit.limits import check_channels

#: The telescope of a series whose times are those of the solar system's barycentre.
BARYCENTRE = "barycentre"


@dataclass(frozen=True)
class Packing:
    """How values lie in a file: channels vary fastest, then polarisation products, then time."""

    channels: int
    products: int
    summed: int  # so many of the first products make total intensity
    bits: int
    dtype: np.dtype[Any]  # of a value, or of a byte if it holds several
    highest_first: bool = False  # the order of the values in a byte

    @property
    def sample_bits(self) -> int:
        return self.channels * self.products * self.bits

    def read(self, file: IO[bytes], offset: int, samples: slice, channels: slice) -> NDArray[Any]:
        """(sample, summed product, channel) values of the data that start at byte `offset`."""
        first, stop = samples.start * self.sample_bits, samples.stop * self.sample_bits
        raw = reused_buffer("packed", (-(-stop // 8) - first // 8,), np.uint8)
        read_into(file, offset + first // 8, raw)
        shape = length(samples), self.products, -1
        if self.bits >= 8:
            return raw.view(self.dtype).reshape(shape)[:, : self.summed, channels]
        each = 8 // self.bits
        if self.channels % each:  # samples do not start on a byte
            values = self._unpack(raw)[first % 8 // self.bits :][: (stop - first) // self.bits]
            return values.reshape(shape)[:, : self.summed, channels]
        wanted = raw.reshape(shape)[:, : self.summed, channels.start // each : -(-channels.stop // each)]
        return self._unpack(wanted)[..., channels.start % each :][..., : length(channels)]

    def _unpack(self, packed: NDArray[np.uint8]) -> NDArray[np.int8]:
        return _byte_table(self.bits, self.dtype.kind == "i", self.highest_first).take(packed).view(np.int8)


@functools.cache
def _byte_table(bits: int, signed: bool, highest_first: bool) -> NDArray[Any]:
    """For each byte, the int8 values that it holds, joined in one integer."""
    shifts = np.arange(0, 8, bits)
    values = np.arange(256)[:, None] >> (shifts[::-1] if highest_first else shifts) & (2**bits - 1)
    if signed and bits > 1:
        values -= 2**bits * (values >= 2 ** (bits - 1))
    return values.astype(np.int8).view(f"i{len(shifts)}")[:, 0]


@dataclass(frozen=True)
class Stretch:
    """Samples `start` to `stop` of a series, which follow each other in a file from its sample `first`."""

    start: int
    stop: int
    path: str
    offset: int  # of the file's first sample, in bytes
    first: int = 0

    def read(self, packing: Packing, samples: slice, channels: slice, out: NDArray[np.float32]) -> None:
        """Fill (sample, channel) with total intensity; NaN where zapped."""
        with open_input(self.path) as file:
            values = packing.read(file, self.offset, self._in_file(samples), channels)
        out[...] = values[:, 0]
        if packing.summed == 2:
            out += values[:, 1]

    def weights(self, samples: NDArray[np.int64], channels: NDArray[np.int64]) -> NDArray[Any]:
        """The weight of each pair of a sample and a channel."""
        return np.ones(len(samples))

    def _in_file(self, samples: slice) -> slice:
        return slice(samples.start - self.start + self.first, samples.stop - self.start + self.first)


@dataclass(frozen=True)
class Series:
    """Sample t lasts from t to t + 1 times `sample_time` after the start."""

    name: str
    header: Header  # with the DM that the file suggests, if any
    frequency: NDArray[np.float64] | None  # (channel,), MHz
    packing: Packing
    sample_time: float  # s
    day: int  # the MJD of the start
    seconds: float  # from that day's beginning
    stretches: list[Stretch]  # in order
    remarks: tuple[str, ...] = ()
    sources: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        check_channels(self.name, self.packing.channels, 1, self.packing.products)
        if not 1e-12 <= self.sample_time <= 1e4:
            raise InputError(f"{self.name}: its samples cannot last {self.sample_time} s; mend its header.")
        if not self.stretches:
            raise InputError(f"{self.name}: it holds no samples; copy or write it again.")
        if self.frequency is not None and not ((self.frequency > 1e-3) & (self.frequency < 1e7)).all():
            raise InputError(f"{self.name}: its channels' frequencies are not all plausible MHz; mend its header.")

    @property
    def unbroken(self) -> NDArray[np.int64]:
        """(run, 2): the first sample of each run with no gap, and the one after its last."""
        starts, stops = np.array([(stretch.start, stretch.stop) for stretch in self.stretches]).T
        breaks = starts[1:] > stops[:-1]
        return np.stack([starts[np.append(True, breaks)], stops[np.append(breaks, True)]], axis=1)

    def within(self, start: int, stop: int) -> Iterator[tuple[Stretch, slice]]:
        """Each stretch that holds some of these samples, and which."""
        for index in range(bisect.bisect_right(self.stretches, start, key=lambda part: part.stop), len(self.stretches)):
            if (stretch := self.stretches[index]).start >= stop:
                return
            yield stretch, slice(max(start, stretch.start), min(stop, stretch.stop))


class UnfoldedError(InputError):
    """A series was opened with no period. It can still be described."""

    def __init__(self, series: Series) -> None:
        super().__init__(f"{series.name}: it is a time series; give --period or --polyco to fold it.")
        self.series = series

    def __reduce__(self) -> tuple[type, tuple[Series]]:
        return UnfoldedError, (self.series,)


def join_series(parts: list[Series], name: str) -> Series:
    """The files of one observation, in order of time and with any gaps between them."""
    parts = sorted(parts, key=lambda part: (part.day - parts[0].day) * SECONDS_PER_DAY + part.seconds + _begins(part))
    first, stretches = parts[0], list(parts[0].stretches)
    for earlier, part in itertools.pairwise(parts):
        for trait, differs in (
            ("source", part.header.source != first.header.source),
            ("telescope", part.header.telescope != first.header.telescope),
            ("DM", part.packing.channels == 1 and part.header.dm != first.header.dm),
            ("sampling", (part.packing, part.sample_time) != (first.packing, first.sample_time)),
            ("band", not np.array_equal(np.asarray(part.frequency), np.asarray(first.frequency))),
        ):
            if differs:
                raise InputError(
                    f"{part.name}: its {trait} differs from that of {first.name}; give files of one observation."
                )
        later = (part.day - first.day) * SECONDS_PER_DAY + (part.seconds - first.seconds)
        shift = round(later / first.sample_time)
        # A float64 MJD resolves 0.6 µs.
        if abs(later - shift * first.sample_time) > 1.5e-6 or later > SECONDS_PER_DAY:
            raise InputError(f"{part.name}: it does not go on from the samples of {first.name}; fold each alone.")
        if part.stretches[0].start + shift < stretches[-1].stop:
            raise InputError(f"{part.name}: it overlaps {earlier.name} in time; give each part of the data once.")
        stretches += [
            dataclasses.replace(one, start=one.start + shift, stop=one.stop + shift) for one in part.stretches
        ]
    return dataclasses.replace(first, name=name, stretches=stretches)


def _begins(series: Series) -> float:
    return series.stretches[0].start * series.sample_time
