"""The pass over the cube: scale, weight, dedisperse, time and sum each profile while it is in cache."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper, kernel
from fastjit.kernels.gather import Gathering, gather_tile
from fastjit.kernels.lanes import (
    Tile,
    Vector,
    dot,
    lane_of,
    load,
    load_complex,
    repeat,
    store,
    store_complex,
    with_lane,
)
from fastjit.kernels.rotation import advance
from fastjit.kernels.samples import Samples
from fastjit.kernels.spectrum import Transform, read_spectra
from fastjit.kernels.tiles import add_to_rows, sum_lanes
from fastjit.kernels.timing import Matcher, match_tile


class Labels(NamedTuple):
    """What is known of each profile of a slab. Shifts are in cycles, and positive when late."""

    scale: NDArray[np.float64]  # (row, channel)
    weight: NDArray[np.float64]  # (row, channel); the kernel zeroes it where a profile is unusable
    delay: NDArray[np.float64]  # (row, channel), taken out of everything
    drift: NDArray[np.float64]  # (row,), taken out of the group sums
    group: NDArray[np.int64]  # (row,)
    subband: NDArray[np.int64]  # (channel,)


class Totals(NamedTuple):
    """What the kernel adds to. Spectra are rows of `spectrum_width(bins)` floats, read as complex."""

    band: NDArray[np.float32]  # (row, spectrum): the weighted sum over channels
    groups: NDArray[np.float32]  # (group × subband, spectrum); empty if not wanted
    subbands: int
    mean: NDArray[np.float64]  # (row, channel): of each profile's samples, unscaled
    power: NDArray[np.float64]  # (channel, harmonic), unweighted; empty if channels are not timed
    fits: NDArray[np.float64]  # (row × channel, COLUMNS)


class Scratch(NamedTuple):
    band: Tile
    subband: Tile
    rotation: NDArray[np.float64]


@helper
def _add_spectra(spectrum: Tile, gain: Vector, total: Tile) -> None:
    for k in range(1, spectrum.size // (2 * LANES)):
        store_complex(total, k, load_complex(total, k) + load_complex(spectrum, k) * gain)


@helper
def _add_power(
    work: Transform, gain: Vector, unit: float, above: int, power: NDArray[np.float64], channel: int
) -> Vector:
    """Add the tile's power, times (gain · unit)², to a channel. Return each lane's own above a harmonic."""
    rest, square = repeat(0.0), gain * gain
    for first in range(0, power.shape[1], LANES):
        for k in range(first, first + LANES):
            harmonic = load_complex(work.spectrum, k)
            own = dot(harmonic, harmonic)
            store(work.tile, k - first, own * square)
            if above < k and 2 * k < work.bins:
                rest += own
        store(work.tile, LANES + first // LANES, sum_lanes(work.tile, 0))
    sums, total = work.tile[LANES * LANES :], power[channel]
    for k in range(total.size):
        total[k] += sums[k] * (unit * unit)
    return rest


@helper
def _close_subband(row: int, subband: int, labels: Labels, work: Transform, scratch: Scratch, totals: Totals) -> None:
    width = totals.band.shape[1]
    _add_spectra(scratch.subband, repeat(1.0), scratch.band)
    if totals.groups.size:
        for lane in range(LANES):
            source = min(row + lane, labels.group.size - 1)
            scratch.rotation[0, lane] = labels.drift[source]
            work.starts[lane] = (labels.group[source] * totals.subbands + subband) * width
        advance(scratch.subband, work.bins // 2, scratch.rotation)
        add_to_rows(scratch.subband, width, totals.groups, work.starts)
    for index in range(width):
        store(scratch.subband, index, repeat(0.0))


@kernel
def scrunch(
    samples: Samples,
    labels: Labels,
    work: Transform,
    matcher: Matcher,
    scratch: Scratch,
    totals: Totals,
    gathering: Gathering,
) -> None:
    """Add a (row, channel, bin) slab to the totals. Harmonic 0, the baseline, is kept apart from the sums."""
    half, width = work.bins // 2, totals.band.shape[1]
    for row in range(0, samples.rows, LANES):
        count = min(LANES, samples.rows - row)
        for channel in range(samples.channels):
            level, size, _ = read_spectra(samples, row, channel, work, half)
            above_level = size * load(work.spectrum, 0) / work.bins
            gain = relative = repeat(0.0)
            sample_scale = repeat(0.0)
            unit = 0.0
            for lane in range(count):
                totals.mean[row + lane, channel] = lane_of(level, lane) + lane_of(above_level, lane)
                scale = labels.scale[row + lane, channel] * lane_of(size, lane)
                if scale == 0:
                    labels.weight[row + lane, channel] = 0
                if labels.weight[row + lane, channel] > 0:
                    gain = with_lane(gain, lane, scale * labels.weight[row + lane, channel])
                    relative, unit = with_lane(relative, lane, scale), max(unit, abs(scale))
                    sample_scale = with_lane(sample_scale, lane, labels.scale[row + lane, channel])
            if gathering.firsts.size:
                gather_tile(samples, work.starts, row, channel, sample_scale, gathering)
            for lane in range(LANES):
                scratch.rotation[0, lane] = labels.delay[min(row + lane, samples.rows - 1), channel]
            advance(work.spectrum, half, scratch.rotation)
            _add_spectra(work.spectrum, gain, scratch.subband)
            if totals.power.size and unit > 0:
                rest = _add_power(work, relative / unit, unit, matcher.search.harmonics, totals.power, channel)
                first = row * samples.channels + channel
                match_tile(
                    work.spectrum, rest, relative, repeat(0.0), matcher, totals.fits, first, samples.channels, count
                )
            if channel + 1 == samples.channels or labels.subband[channel + 1] != labels.subband[channel]:
                _close_subband(row, labels.subband[channel], labels, work, scratch, totals)
        for lane in range(LANES):
            work.starts[lane] = min(row + lane, samples.rows - 1) * width  # spare lanes hold zeros
        add_to_rows(scratch.band, width, totals.band, work.starts)
        for index in range(width):
            store(scratch.band, index, repeat(0.0))
