"""Joining the files of one observation, which may be split in time, in frequency, or in both."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import within
from fastjit.formats.core.leap_seconds import next_leap_second
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.search.packing import Packing
from fastjit.formats.search.series import Series, Stretch
from fastjit.formats.search.value_types import check_value_type
from fastjit.wording import counted

_START_TOLERANCE = 1.5e-6  # s; each of two float64 MJDs resolves 0.6 µs


@dataclass(frozen=True)
class _Band:
    """Where the channels of one part of a split band go."""

    packing: Packing
    channels: slice  # of the whole band
    own: range  # the same channels as its files number them; it runs backwards if their order is the opposite


@dataclass(frozen=True, kw_only=True)
class _SplitStretch(Stretch):
    """Samples whose channels come from several files."""

    parts: tuple[tuple[_Band, Stretch], ...]

    @property
    def paths(self) -> list[str]:
        return [stretch.path for _, stretch in self.parts]

    def read(self, packing: Packing, samples: slice, channels: slice, out: NDArray[np.float32]) -> None:
        for band, stretch in self.parts:
            shared = slice(max(channels.start, band.channels.start), min(channels.stop, band.channels.stop))
            if shared.start < shared.stop:
                own = band.own[within(shared, band.channels)]
                lowest = min(own[0], own[-1])
                target = out[:, within(shared, channels)][:, :: own.step]
                own_packing = dataclasses.replace(band.packing, summed=packing.summed)
                stretch.read(own_packing, samples, slice(lowest, lowest + len(own)), target)

    def weights(self, samples: NDArray[np.int64], channels: NDArray[np.int64]) -> NDArray[Any]:
        weights = np.empty(len(samples))
        for band, stretch in self.parts:
            inside = (channels >= band.channels.start) & (channels < band.channels.stop)
            if inside.any():
                own = band.own.start + band.own.step * (channels[inside] - band.channels.start)
                weights[inside] = stretch.weights(samples[inside], own)
        return weights


def join_series(parts: list[Series], name: str) -> Series:
    """The files of one observation as one series, with its reading checked against its data."""
    by_band: dict[bytes, list[Series]] = {}
    for part in parts:
        _check_traits(part, parts[0])
        by_band.setdefault(b"" if part.frequency is None else part.frequency.tobytes(), []).append(part)
    bands = [check_value_type(_join_in_time(files)) for files in by_band.values()]
    joined = bands[0] if len(bands) == 1 else _join_in_frequency(bands)
    return dataclasses.replace(joined, name=name)


def _check_traits(part: Series, first: Series) -> None:
    for trait, differs in (
        ("source", part.header.source != first.header.source),
        ("telescope", part.header.telescope != first.header.telescope),
        ("DM", part.packing.channels == 1 and part.header.dm != first.header.dm),
        ("sampling", part.sample_time != first.sample_time),
        ("polarisation", part.packing.products != first.packing.products),
        ("polarisation", part.packing.summed != first.packing.summed),
        ("band", (part.frequency is None) != (first.frequency is None)),
    ):
        if differs:
            raise _differs(part, trait, first)


def _differs(part: Series, trait: str, first: Series) -> InputError:
    return InputError(f"{part.name}: its {trait} differs from that of {first.name}; give files of one observation.")


def _all_remarks(parts: list[Series]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(remark for part in parts for remark in part.remarks))


def _seconds_after(part: Series, first: Series) -> float:
    """From the start of one series to that of another, by their MJDs."""
    return (part.day - first.day) * SECONDS_PER_DAY + (part.seconds - first.seconds)


def _samples_after(part: Series, first: Series, next_sample: int | None = None) -> int:
    """The same in samples, which must be whole. `next_sample` is where the data so far have ended."""
    later = _seconds_after(part, first)
    if first.seconds + later >= next_leap_second(first.day, first.seconds):
        # Some recorders count on through a leap second, and their files follow each other without it.
        follows = round(later / first.sample_time) + part.stretches[0].start == next_sample
        later += 0 if follows else 1
    samples = round(later / first.sample_time)
    if abs(later - samples * first.sample_time) > _START_TOLERANCE or abs(later) > SECONDS_PER_DAY:
        raise InputError(f"{part.name}: it does not go on from the samples of {first.name}; fold each alone.")
    return samples


def _join_in_time(parts: list[Series]) -> Series:
    """Files of one band, in order of time and with any gaps between them."""
    parts = sorted(parts, key=lambda part: _seconds_after(part, parts[0]) + part.stretches[0].start * part.sample_time)
    first = parts[0]
    stretches = list(first.stretches)
    for earlier, part in itertools.pairwise(parts):
        if part.packing != first.packing:
            raise _differs(part, "sampling", first)
        shift = _samples_after(part, first, stretches[-1].stop)
        if part.stretches[0].start + shift < stretches[-1].stop:
            raise InputError(f"{part.name}: it overlaps {earlier.name} in time; give each part of the data once.")
        stretches += [stretch.later(shift) for stretch in part.stretches]
    return dataclasses.replace(first, stretches=stretches, remarks=_all_remarks(parts))


def _frequencies(series: Series) -> NDArray[np.float64]:
    assert series.frequency is not None  # files without any are all of one band
    return series.frequency


def _join_in_frequency(parts: list[Series]) -> Series:
    """Bands recorded at once, over the time that they all cover. Channels run as in the highest band."""
    highest = _frequencies(max(parts, key=lambda part: _frequencies(part).max()))
    direction = 1 if highest[-1] > highest[0] else -1
    parts = sorted(parts, key=lambda part: (direction * _frequencies(part)).min())
    bands = list(_place_bands(parts, direction))
    frequency = np.concatenate([_frequencies(part)[band.own] for part, band in zip(parts, bands, strict=True)])

    earliest = min(parts, key=lambda part: _seconds_after(part, parts[0]))
    parts = [_counted_from(part, earliest) for part in parts]
    widths = {abs(part.header.channel_width or 0) for part in parts}
    width = direction * widths.pop() if len(widths) == 1 else 0
    joined = dataclasses.replace(
        earliest,
        header=dataclasses.replace(earliest.header, channel_width=width or None),
        frequency=frequency,
        packing=dataclasses.replace(earliest.packing, channels=len(frequency)),
        stretches=_shared_stretches(parts, bands),
        remarks=_all_remarks(parts),
    )

    repeated = sum(part.packing.channels for part in parts) - len(frequency)
    if repeated:
        joined = joined.remarking(f"The files' bands overlap, which leaves out {counted(repeated, 'channel')}.")
    lost = max(np.diff(part.unbroken).sum() for part in parts) - np.diff(joined.unbroken).sum()
    if lost:
        joined = joined.remarking(f"Only some of the bands cover {lost * joined.sample_time:.4g} s, which is left out.")
    return joined


def _place_bands(parts: list[Series], direction: int) -> Iterator[_Band]:
    """Bands in order. Each gives the channels that lie beyond those of the bands before it."""
    placed = 0
    reached = -np.inf
    for index, part in enumerate(parts):
        along = direction * _frequencies(part)
        own = range(len(along))[:: 1 if along[-1] >= along[0] else -1]
        half_channel = abs(part.header.channel_width or 0) / 2
        own = own[int(np.count_nonzero(along <= reached + half_channel)) :]
        if 2 * len(own) <= len(along):
            raise InputError(
                f"{part.name}: its band differs from that of {parts[index - 1].name} but mostly overlaps it; "
                "give each part of the band once."
            )
        yield _Band(part.packing, slice(placed, placed + len(own)), own)
        placed += len(own)
        reached = along.max()


def _counted_from(part: Series, first: Series) -> Series:
    """A band with its samples numbered as another's are."""
    if abs(_seconds_after(part, first)) > SECONDS_PER_DAY:
        raise _differs(part, "band", first)
    shift = _samples_after(part, first)
    return dataclasses.replace(part, stretches=[stretch.later(shift) for stretch in part.stretches])


def _shared_stretches(parts: list[Series], bands: list[_Band]) -> list[Stretch]:
    """The ranges of samples that every band holds, each in one file."""
    ends = {end for part in parts for stretch in part.stretches for end in (stretch.start, stretch.stop)}
    shared: list[Stretch] = []
    for start, stop in itertools.pairwise(sorted(ends)):
        found = [stretch for part in parts for stretch, _ in part.within(start, stop)]
        if len(found) == len(parts):
            pairs = tuple(zip(bands, found, strict=True))
            shared.append(_SplitStretch(start, stop, found[0].path, offset=0, parts=pairs))
    if not shared:
        raise InputError(
            f"{parts[-1].name}: its band differs from that of {parts[0].name}, and no time is covered by every band; "
            "give files of one observation."
        )
    return shared
