"""Search-mode data: channels sampled evenly in time, and packed in one or more files."""

from __future__ import annotations

import bisect
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.sources import Source
from fastjit.formats.search.packing import Packing
from fastjit.limits import check_channels

#: The telescope of a series whose times are those of the solar system's barycentre.
BARYCENTRE = "barycentre"

# The excerpts on which a reading is checked: enough values for a sure answer, and few enough for a millisecond.
_EXCERPTS = 4
_EXCERPT_VALUES = 2**13
_EXCERPT_CHANNELS = 512


@dataclass(frozen=True)
class Stretch:
    """Samples `start` to `stop` of a series, which follow each other in a file from its sample `first`."""

    start: int
    stop: int
    path: str
    offset: int  # of the file's first sample, in bytes
    first: int = 0

    @property
    def paths(self) -> list[str]:
        """Every file that it reads."""
        return [self.path]

    def later(self, samples: int) -> Stretch:
        """The same data in a series that starts so many samples earlier."""
        return dataclasses.replace(self, start=self.start + samples, stop=self.stop + samples)

    def stored(self, packing: Packing, samples: slice, channels: slice) -> NDArray[Any]:
        """(sample, summed product, channel) values before any scaling, valid until this thread reads again."""
        with open_input(self.path) as file:
            return packing.read(file, self.offset, self._in_file(samples), channels)

    def read(self, packing: Packing, samples: slice, channels: slice, out: NDArray[np.float32]) -> None:
        """Fill (sample, channel) with total intensity; NaN where zapped."""
        values = self.stored(packing, samples, channels)
        out[...] = values[:, 0]
        if len(packing.summed) == 2:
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
    products_known: bool = True  # whether `packing.summed` is more than a guess
    at_infinite_frequency: bool = False  # whether the whole dispersion delay is out of its times
    #: Whether the programs that write its format dedisperse to the centre of the band, not to the highest channel.
    dedispersed_to_centre: bool = False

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
        first = bisect.bisect_right(self.stretches, start, key=lambda stretch: stretch.stop)
        for index in range(first, len(self.stretches)):
            stretch = self.stretches[index]
            if stretch.start >= stop:
                return
            yield stretch, slice(max(start, stretch.start), min(stop, stretch.stop))

    def excerpts(self) -> Iterator[tuple[Stretch, slice, slice]]:
        """A few short runs of samples, spread through the data, with the channels at the middle of the band."""
        width = min(self.packing.channels, _EXCERPT_CHANNELS)
        first_channel = (self.packing.channels - width) // 2
        channels = slice(first_channel, first_channel + width)
        begin = self.stretches[0].start
        end = self.stretches[-1].stop
        covered = begin
        for index in range(_EXCERPTS):
            start = max(begin + index * (end - begin) // _EXCERPTS, covered)
            if start >= end:
                return
            stretch, span = next(self.within(start, end))
            covered = min(span.stop, span.start + _EXCERPT_VALUES // width)
            yield stretch, slice(span.start, covered), channels

    def remarking(self, remark: str) -> Series:
        return dataclasses.replace(self, remarks=(*self.remarks, remark))

    def summing(self, products: range) -> Series:
        """The series with other products taken for total intensity."""
        return dataclasses.replace(self, packing=dataclasses.replace(self.packing, summed=products))


class UnfoldedError(InputError):
    """A series was opened with no period. It can still be described."""

    def __init__(self, series: Series) -> None:
        super().__init__(f"{series.name}: it is a time series; give --period or --polyco to fold it.")
        self.series = series

    def __reduce__(self) -> tuple[type, tuple[Series]]:
        return UnfoldedError, (self.series,)
