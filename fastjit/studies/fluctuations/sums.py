"""Welch sums for the fluctuation spectra. Frequencies are in the order of an FFT.

Divided by the summed weight, the power of white noise is its variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.studies.fluctuations.series import Series
from fastjit.studies.fluctuations.windows import windows_over

_SEGMENTS = 16  # parts of the observation that are summed apart, so that leaving one out gives an error bar


@dataclass(frozen=True)
class SpectrumSums:
    """The 2DFS, and what is needed to judge its peaks."""

    weight: NDArray[np.float64]  # (segment,): the squared taper, summed over the rows
    power: NDArray[np.float64]  # (segment, frequency, wave)
    off_power: NDArray[np.float64]  # (frequency, wave)
    quiet_power: NDArray[np.float64]  # (frequency ≥ 0,), averaged over the quiet bins
    #: (frequency ≥ 0, wave): the power spectrum of the rows' tapered powers. It is the covariance of the summed
    #: `power` at frequencies that far apart, which gaps, nulls and scintillation all widen.
    covariance: NDArray[np.float64]
    gap_power: NDArray[np.float64]  # (frequency,): the spectrum of the gaps' departure from an even filling

    @classmethod
    def of(cls, series: Series, length: int, rank: NDArray[np.float64]) -> SpectrumSums:
        """With windows of `length` slots. `rank` is the (row,) share of the observation's rows that come before."""
        waves = series.on.shape[1]
        weight = np.zeros(_SEGMENTS)
        power = np.zeros((_SEGMENTS, length, waves))
        off_power = np.zeros((length, waves))
        quiet_power = np.zeros(length // 2 + 1)
        covariance = np.zeros((length // 2 + 1, waves))
        gap_power = np.zeros(length)

        unit = _unit(series.on, series.off, series.quiet)
        on = series.on / np.float32(unit)
        off = series.off / np.float32(unit)
        quiet = series.quiet / np.float32(unit)
        for window in windows_over(series.slot, length):
            middle = (window.rows.start + window.rows.stop) // 2
            segment = int(rank[middle] * _SEGMENTS)
            tapered = window.tapered(on)
            weight[segment] += window.taper @ window.taper
            power[segment] += _power(scipy.fft.fft(tapered, axis=0))
            off_power += _power(scipy.fft.fft(window.tapered(off), axis=0))
            quiet_power += _power(scipy.fft.rfft(window.tapered(quiet), axis=0)).mean(axis=1)
            gap_power += _power(np.fft.fft(window.unevenness))

            energy = _power(tapered)
            covariance += _power(scipy.fft.rfft(energy, axis=0))
            # A lone bright row raises every frequency alike, which makes no peak: its own square is left out.
            covariance -= np.einsum("tw,tw->w", energy, energy)
        return cls(weight, power * unit**2, off_power * unit**2, quiet_power * unit**2, covariance * unit**4, gap_power)

    def merge(self, other: SpectrumSums) -> SpectrumSums:
        return SpectrumSums(*map(np.add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class LongitudeSums:
    """The LRFS. It has the windows and the weight of the 2DFS."""

    power: NDArray[np.float64]  # (frequency ≥ 0, column)

    @classmethod
    def of(cls, intensity: NDArray[np.float32], slot: NDArray[np.int64], length: int) -> LongitudeSums:
        """From (row, column) intensities."""
        unit = _unit(intensity)
        scaled = intensity / np.float32(unit)
        power = np.zeros((length // 2 + 1, intensity.shape[1]))
        for window in windows_over(slot, length):
            power += _power(scipy.fft.rfft(window.tapered(scaled), axis=0))
        return cls(power * unit**2)

    def merge(self, other: LongitudeSums) -> LongitudeSums:
        return LongitudeSums(self.power + other.power)


def _unit(*arrays: NDArray[Any]) -> float:
    """A power of two that brings the squares of these within float32's range, and changes no digit."""
    largest = max(abs(array.view(np.float32)).max(initial=0) for array in arrays)
    return 2.0 ** (int(np.frexp(largest)[1]) - 1)


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.square(abs(values))
