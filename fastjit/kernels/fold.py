"""Folding a run of samples into phase bins, one row for each rotation.

A bin is the integral of the series between its edges. That comes from a cubic through the running sum, so a
pulse keeps its time to a small part of a sample and the noise stays nearly white. Dropping each sample into
the nearest bin would add a jitter of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import helper, kernel

#: A tile holds so many bins of every channel, and two rows of scratch space.
TILE_BINS = 32
_FEW_CHANNELS = 8  # fewer do not pay for a loop along the channels

Floats = NDArray[np.float32]


class Chunk(NamedTuple):
    """Consecutive samples of consecutive channels. Sample t lasts from t to t + 1."""

    values: Floats  # (sample, channel)
    start: int  # the number of the first
    first_sample: int  # where the unbroken data begin and end; the cubic repeats these for want of neighbours
    last_sample: int
    level: Floats  # (channel,), taken off the values
    lag: NDArray[np.int64]  # (channel,): the bin at which row 0 starts
    channel: int  # where the first channel goes in the result


@helper
def _locate(place: float) -> tuple[int, tuple[np.float32, np.float32, np.float32]]:
    """The sample in which an edge falls, and the shares of it and its neighbours to add to the sum before it."""
    sample = math.floor(place + 1e-6)
    f = place - sample if place - sample > 1e-6 else 0.0
    before, after = f * (f - 1) * (f - 2) * (1 / 6), f * (f - 1) * (f + 1) * (1 / 6)
    return sample, (np.float32(before), np.float32(f - before - after), np.float32(after))


@helper
def _add(values: Floats, index: int, share: np.float32, level: Floats, total: Floats) -> None:
    if share != 0 and 0 <= index < len(values):
        row = values[index]
        for channel in range(len(total)):
            total[channel] += share * (row[channel] - level[channel])


@helper
def _sum_many(chunk: Chunk, origin: float, width: float, count: int, tile: Floats) -> None:
    """Integrate `count` bins of `width` samples, the first of which starts at `origin`."""
    values, start, first, last, level = chunk[:5]
    behind, ahead, previous = tile[TILE_BINS], tile[TILE_BINS + 1], 0
    for edge in range(count + 1):
        sample, shares = _locate(origin + edge * width)
        ahead[:] = 0
        for tap in range(3):
            _add(values, min(max(sample + tap - 1, first), last) - start, shares[tap], level, ahead)
        if edge:
            total = tile[edge - 1]
            for channel in range(len(total)):
                total[channel] = ahead[channel] - behind[channel]
            for index in range(max(previous - start, 0), min(sample - start, len(values))):
                _add(values, index, np.float32(1), level, total)
        behind, ahead, previous = ahead, behind, sample


@helper
def _sum_one(chunk: Chunk, channel: int, origin: float, width: float, count: int, tile: Floats) -> None:
    """The same for one channel."""
    values, start, first, last, levels = chunk[:5]
    level, behind, previous = levels[channel], np.float32(0), 0
    for edge in range(count + 1):
        sample, shares = _locate(origin + edge * width)
        ahead = np.float32(0)
        for tap in range(3):
            index = min(max(sample + tap - 1, first), last) - start
            if shares[tap] != 0 and 0 <= index < len(values):
                ahead += shares[tap] * (values[np.uint64(index), channel] - level)
        if edge:
            total = ahead - behind
            for index in range(max(previous - start, 0), min(sample - start, len(values))):
                total += values[np.uint64(index), channel] - level
            tile[edge - 1, channel] = total
        behind, previous = ahead, sample


@helper
def _scatter(chunk: Chunk, tile: Floats, gain: np.float32, turn: int, phase: int, count: int, out: Floats) -> None:
    """Add a tile's bins to the rows that hold them: in each channel, the bins before its cut end the row before."""
    for channel in range(len(chunk.lag)):
        turns, cut = divmod(chunk.lag[channel], out.shape[2])
        split = min(max(cut - phase, 0), count)
        for row, start, stop in ((turn - turns - 1, 0 * split, split), (turn - turns, split, count)):
            if 0 <= row < len(out):
                target, source = out[row, chunk.channel + channel, phase + start : phase + stop], tile[start:, channel]
                for index in range(len(target)):
                    target[index] += source[index] * gain


@kernel
def fold(chunk: Chunk, edges: NDArray[np.float64], first_bin: int, stop_bin: int, tile: Floats, out: Floats) -> None:
    """Add the chunk's part of the means of a range of bins to (row, channel, bin) `out`.

    Turns start at `edges`, in samples, and bins are numbered on through the turns. A row takes one turn's
    worth of them from each channel, each at its own phase. `tile` is (TILE_BINS + 2, channel).
    """
    bins, channels = out.shape[2], len(chunk.lag)
    while first_bin < stop_bin:
        turn, phase = divmod(first_bin, bins)
        count, width = min(TILE_BINS, bins - phase, stop_bin - first_bin), (edges[turn + 1] - edges[turn]) / bins
        if channels < _FEW_CHANNELS:
            for channel in range(channels):
                _sum_one(chunk, channel, edges[turn] + phase * width, width, count, tile)
        else:
            _sum_many(chunk, edges[turn] + phase * width, width, count, tile)
        _scatter(chunk, tile, np.float32(1 / width), turn, phase, count, out)
        first_bin += count
