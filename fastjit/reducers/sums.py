"""Sums of profiles and of their power spectra."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

#: Parts of an observation that are summed apart, so that leaving one out gives an error bar that is good to 13%.
SEGMENTS = 32
_SCALE_ROWS = 64  # that show the size of the values


def segment_of(row: NDArray[np.int64], rows: int) -> NDArray[np.int64]:
    """Which of at most SEGMENTS equal parts each of `rows` rows lies in."""
    return row * min(SEGMENTS, rows) // rows


@dataclass(frozen=True)
class ProfileSums:
    """Float64 sums, with one entry on the first axis for each segment of the observation."""

    count: NDArray[np.float64]  # (segment,)
    profile: NDArray[np.float64]  # (segment, bin)
    power: NDArray[np.float64]  # (segment, harmonic), of the unnormalised real FFT
    variance: NDArray[np.float64]  # (segment,), of the radiometer noise in one bin

    @classmethod
    def of(cls, profiles: NDArray[Any], variance: NDArray[Any], segment: NDArray[np.int64]) -> ProfileSums:
        """Sum finite (row, bin) profiles, given each row's noise variance and segment."""
        spectra = scipy.fft.rfft(profiles)
        largest = max(float(abs(profiles[:_SCALE_ROWS]).max(initial=0)), 1e-37)
        unit = 2.0 ** np.frexp(largest)[1]  # so that the powers fit in float32, whatever the data's units
        amplitude = abs(spectra) / spectra.real.dtype.type(unit)
        return cls(
            count=np.bincount(segment, minlength=SEGMENTS).astype(np.float64),
            profile=_sum_by_index(profiles, segment, SEGMENTS),
            power=_sum_by_index(np.square(amplitude, out=amplitude), segment, SEGMENTS) * unit**2,
            variance=np.bincount(segment, variance, SEGMENTS).astype(np.float64),
        )

    def merge(self, other: ProfileSums) -> ProfileSums:
        return ProfileSums(
            self.count + other.count,
            self.profile + other.profile,
            self.power + other.power,
            self.variance + other.variance,
        )

    @property
    def mean_profile(self) -> NDArray[np.float64]:
        return self.profile.sum(axis=0) / self.count.sum()

    @property
    def mean_variance(self) -> float:
        return float(self.variance.sum() / self.count.sum())


@dataclass(frozen=True)
class Total:
    """A plain sum of numbers or of float64 arrays."""

    value: Any

    def merge(self, other: Total) -> Total:
        return Total(self.value + other.value)


@dataclass(frozen=True)
class LabelledSums:
    """Float64 sums of the rows that share each label, for the labels that occur, in rising order."""

    label: NDArray[np.int64]
    count: NDArray[np.int64]
    total: NDArray[np.float64]  # (label, column)

    @classmethod
    def of(cls, rows: NDArray[Any], label: NDArray[np.int64]) -> LabelledSums:
        """Of (row, column) values. Rows whose label is negative join no sum."""
        present, count = np.unique(label[label >= 0], return_counts=True)
        index = np.where(label >= 0, np.searchsorted(present, label), -1)
        return cls(present, count, _sum_by_index(rows, index, len(present)))

    def merge(self, other: LabelledSums) -> LabelledSums:
        label = np.union1d(self.label, other.label)
        count = np.zeros(len(label), np.int64)
        total = np.zeros((len(label), *self.total.shape[1:]))
        for part in (self, other):
            place = np.searchsorted(label, part.label)
            count[place] += part.count
            total[place] += part.total
        return LabelledSums(label, count, total)

    @property
    def means(self) -> NDArray[np.float64]:
        return (self.total.T / self.count).T


def _sum_by_index(rows: NDArray[Any], index: NDArray[np.int64], count: int) -> NDArray[np.float64]:
    if rows.dtype == np.float32:
        from fastjit.kernels.row_sums import sum_by_index  # opening a file must not wait for Numba

        return sum_by_index(rows, index, count)
    return (index == np.arange(count)[:, None]) @ rows.astype(np.float64)
