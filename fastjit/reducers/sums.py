"""Sums of profiles and of their power spectra."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

#: Parts of an observation that are summed apart, so that leaving one out gives an error bar that is good to 13%.
SEGMENTS = 32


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
        member = (segment == np.arange(SEGMENTS)[:, None]).astype(np.float64)
        present = member.any(axis=1)

        def total(values: NDArray[Any]) -> NDArray[np.float64]:
            sums = np.zeros((SEGMENTS, *values.shape[1:]))
            sums[present] = member[present] @ values
            return sums

        power = np.square(abs(scipy.fft.rfft(profiles)), dtype=np.float64)
        return cls(member.sum(axis=1), total(profiles), total(power), total(variance))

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
    total: NDArray[np.float64]  # (label, ...)

    @classmethod
    def of(cls, rows: NDArray[Any], label: NDArray[np.int64]) -> LabelledSums:
        """Rows whose label is negative join no sum."""
        present, count = np.unique(label[label >= 0], return_counts=True)
        total = np.empty((len(present), *rows.shape[1:]))
        for index, value in enumerate(present):
            rows[label == value].sum(axis=0, dtype=np.float64, out=total[index])
        return cls(present, count, total)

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
