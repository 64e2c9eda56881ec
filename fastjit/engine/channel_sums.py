"""What the pass over the cube gathers of each channel, to find interference in it. None of it needs a transform."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES
from fastjit.kernels.gather import Gathering
from fastjit.kernels.lanes import whole_vectors

LEVEL_STEP = 0.25  # in the natural logarithm of a variance
_LEVELS = 64  # which reach 3000 times above and below the middle of the band
_SAMPLE_CHANNELS = 64  # whose median is the level of a row


@dataclass(frozen=True)
class ChannelWindow:
    """Two runs of bins of the aligned profiles, which may wrap round. The first is off the pulse."""

    firsts: tuple[int, int]
    lengths: tuple[int, int]
    parts: int  # equal shares of the rows, in each of which they are summed


@dataclass(frozen=True)
class ChannelSums:
    """Of one block."""

    parts: NDArray[np.int64]  # (part,): those that it reaches into
    total: NDArray[np.float32]  # (part, channel, bin of the window), unweighted, with any baseline
    rows: NDArray[np.int64]  # (part, channel): in each total
    #: (channel, level): how many rows have each off-pulse variance, relative to that of most channels in the same row.
    levels: NDArray[np.int32]

    @classmethod
    def empty(cls) -> ChannelSums:
        return cls(np.empty(0, np.int64), np.empty(0, np.float32), np.empty(0, np.int64), np.empty(0, np.int32))


class ChannelGatherer:
    """Collects the `ChannelSums` of one block."""

    def __init__(self, window: ChannelWindow, bins: int, delay: NDArray[np.float64], part: NDArray[np.int64]) -> None:
        """`delay` is (row, channel), in cycles, and includes the drift. `part` is (row,), and never falls."""
        self._bins = bins
        self._shift = np.rint(np.nan_to_num(delay) * bins).astype(np.int64) % bins
        self._parts, self._first_rows, own_part = np.unique(part, return_index=True, return_inverse=True)
        self._target = own_part[:, None] * delay.shape[1] + np.arange(delay.shape[1])

        # The kernel takes whole vectors, so each run is rounded up, and the spare bins are dropped at the end.
        runs = list(zip(window.firsts, window.lengths, strict=True))
        self._firsts = np.concatenate([first + np.arange(0, length, LANES) for first, length in runs]) % bins
        self._wanted = np.concatenate([np.arange(whole_vectors(length)) < length for length in window.lengths])
        self._off_pulse_bins = window.lengths[0]
        self._off_pulse = (np.arange(len(self._wanted)) < self._off_pulse_bins).astype(np.float32)
        self._total = np.zeros((len(self._parts), delay.shape[1], len(self._wanted)), np.float32)
        self._variance = np.full(delay.shape, np.nan)

    def gathering(self, rows: slice, channels: slice) -> Gathering:
        """What the kernel needs for a slab."""
        shift = self._shift[rows, channels].copy()
        return Gathering(
            bins=self._bins,
            firsts=self._firsts,
            off_pulse=self._off_pulse,
            off_pulse_bins=self._off_pulse_bins,
            shift=shift,
            target=self._target[rows, channels].copy(),
            totals=self._total.reshape(-1, len(self._wanted)),
            variance=np.full(shift.shape, np.nan),
        )

    def keep(self, rows: slice, channels: slice, done: Gathering) -> None:
        self._variance[rows, channels] = done.variance

    def finish(self) -> ChannelSums:
        rows = np.add.reduceat(~np.isnan(self._variance), self._first_rows, dtype=np.int64)
        return ChannelSums(self._parts, self._total[..., self._wanted], rows, self._count_levels())

    def _count_levels(self) -> NDArray[np.int32]:
        channels = self._total.shape[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            level = np.log(self._variance) / LEVEL_STEP
        level[~np.isfinite(level)] = np.nan

        live = np.flatnonzero(~np.isnan(level).all(axis=0))
        if live.size:
            ranked = np.sort(level[:, live[:: len(live) // _SAMPLE_CHANNELS + 1]], axis=1)  # with NaN last
            middle = (np.count_nonzero(~np.isnan(ranked), axis=1, keepdims=True) - 1) // 2
            level -= np.take_along_axis(ranked, middle, axis=1)
        cell = np.clip(np.rint(level) + _LEVELS // 2, 0, _LEVELS - 1) + _LEVELS * np.arange(channels)
        counts = np.bincount(cell[~np.isnan(cell)].astype(np.int64), minlength=channels * _LEVELS)
        return counts.reshape(channels, _LEVELS).astype(np.int32)
