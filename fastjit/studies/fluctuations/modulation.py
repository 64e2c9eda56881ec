"""The modulation index: the rms of each bin over its mean, less the noise."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.stretches import Stretch
from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.reducers.sums import SEGMENTS

_FEWEST_SEGMENTS = 4
_ROWS_AT_ONCE = 128  # their float64 copy stays in the cache
_SEEN = 5.0  # σ by which a bin's mean must stand above zero, for a ratio to it to be stable


@dataclass(frozen=True)
class Moments:
    """Sums about the mean profile, in each segment of the observation."""

    first: NDArray[np.float64]  # (segment, bin)
    second: NDArray[np.float64]  # (segment, bin)
    count: NDArray[np.float64]  # (segment,)
    noise: NDArray[np.float64]  # (segment,): the variances of the radiometer noise in one bin

    @classmethod
    def of(cls, stretch: Stretch, mean_profile: NDArray[np.float64]) -> Moments:
        rows = len(stretch.row)
        segment = stretch.segment
        first = np.zeros((SEGMENTS, len(mean_profile)))
        second = np.zeros_like(first)
        starts = np.union1d(np.flatnonzero(np.diff(segment)) + 1, np.arange(0, rows, _ROWS_AT_ONCE))
        for start, stop in itertools.pairwise([*starts, rows]):
            residual = stretch.profiles[start:stop] - mean_profile
            first[segment[start]] += residual.sum(axis=0)
            second[segment[start]] += np.einsum("rb,rb->b", residual, residual)
        count = np.bincount(segment, minlength=SEGMENTS).astype(np.float64)
        noise = np.bincount(segment, stretch.variance, SEGMENTS).astype(np.float64)
        return cls(first, second, count, noise)

    def merge(self, other: Moments) -> Moments:
        return Moments(
            self.first + other.first, self.second + other.second, self.count + other.count, self.noise + other.noise
        )


def modulation_index(
    moments: Moments, mean_profile: NDArray[np.float64], window: OffPulse
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (bin,) index and its error, by a jackknife of its square, which may be negative where the index is 0."""
    used = moments.count > 0
    if used.sum() < _FEWEST_SEGMENTS:
        return np.full(len(mean_profile), np.nan), np.full(len(mean_profile), np.nan)

    count = leave_one_out(moments.count[used])[:, None]
    first = leave_one_out(moments.first[used])
    second = leave_one_out(moments.second[used])
    variance = (second - first**2 / count) / (count - 1)
    mean = mean_profile + first / count

    # Taking out the baseline adds its error to every on-pulse bin.
    with_baseline = 1 + np.where(window.mask, -1, 1) / window.mask.sum()
    noise = leave_one_out(moments.noise[used])[:, None] / count * with_baseline
    seen = mean[0] > _SEEN * np.sqrt(noise[0] / count[0])
    seen &= (mean > 0).all(axis=0) & ~window.mask

    squares = (variance - noise) / np.where(seen, mean, np.nan) ** 2
    square = np.maximum(squares[0], 0)
    square_error = jackknife_error(squares)
    index = np.sqrt(square)
    highest = np.sqrt(square + square_error)
    lowest = np.sqrt(np.maximum(square - square_error, 0))
    return index, np.maximum(highest - index, (highest - lowest) / 2)
