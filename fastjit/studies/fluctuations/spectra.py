"""The 2DFS at each resolution: that of the rows themselves, and those of ever smoother series for longer periods."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.fluctuations.layout import Layout
from fastjit.studies.fluctuations.series import SMOOTHING, Series, SmoothedSums
from fastjit.studies.fluctuations.sums import SpectrumSums
from fastjit.studies.fluctuations.windows import filled_span

_FEWEST_SEGMENTS = 3  # for a jackknife
_SLOTS_IN_LAST_WINDOW = 32  # of a smoothed series: it then holds the last spectrum's first ten frequencies
_SMOOTHED_LENGTHS = range(128, _SLOTS_IN_LAST_WINDOW, -8)
_WINDOWS_END_TO_END = 2  # three when they overlap
_SEARCHED = 1 / 5  # cycles per slot, up to which a smoothed series is free of aliases
_COMPARED = 1 / 3  # and up to which it is nearly so

_ROUNDING = 1e-5  # of the pulse: the weakest modulation that float32 arithmetic cannot make
_FIRST_BIN_SHARE = 7 / 12  # of white noise, that is left in a Hann window's first frequency once its mean is out
_HANN_WEIGHT = 3 / 8  # the mean square of the taper
_HANN_BINS = 1.94  # the neighbouring frequencies whose noise the taper makes alike
_HANN_SPREAD = 1 / 3  # the mean square width that it gives a line, in bins²
_OVERLAP = 1.15  # what overlapping windows add to a variance


@dataclass(frozen=True)
class Spectrum:
    """A 2DFS whose powers are (frequency, signed wave), and sum over frequency to a variance.

    Frequencies count up from 0 and on round through the Nyquist frequency, where the sign of the wave turns over.
    """

    layout: Layout
    sums: SpectrumSums
    step: int = 1  # the rows that each slot stands for
    smoothing: float = 0.0  # the rms width of the Gaussian that smoothed the series, in slots

    @property
    def length(self) -> int:
        return len(self.sums.gap_power)

    @property
    def resolution(self) -> float:
        """The cycles per pulse from one frequency to the next."""
        return 1 / (self.length * self.step * self.layout.pulses_per_row)

    @functools.cached_property
    def frequency(self) -> NDArray[np.float64]:
        """(frequency,): the size of each, in cycles per pulse."""
        return abs(np.fft.fftfreq(self.length)) * self.length * self.resolution

    @property
    def last_searched(self) -> int:
        """The highest frequency at which a peak may lie."""
        return int(self.length * _SEARCHED) if self.smoothing else self.length // 2

    @property
    def last_compared(self) -> int:
        """The highest with which a peak may be compared."""
        return int(self.length * _COMPARED) if self.smoothing else self.length - 2

    @property
    def can_be_searched(self) -> bool:
        return bool(np.count_nonzero(self.sums.weight) >= _FEWEST_SEGMENTS)

    @property
    def windows(self) -> float:
        """How many windows without gaps would hold as much."""
        return float(self.sums.weight.sum() / (_HANN_WEIGHT * self.length))

    @functools.cached_property
    def power(self) -> NDArray[np.float64]:
        """Never less than rounding may make."""
        rounding = _ROUNDING**2 * np.sum(self.layout.mean_profile**2)
        return self.scaled(with_signed_waves(self.sums.power.sum(axis=0))) + rounding + np.finfo(float).tiny

    @functools.cached_property
    def off_power(self) -> NDArray[np.float64]:
        return self.scaled(with_signed_waves(self.sums.off_power))

    @property
    def quiet_power(self) -> NDArray[np.float64]:
        """(frequency ≥ 0,), of one bin."""
        return self.scaled(self.sums.quiet_power[:, None])[:, 0]

    @property
    def kept(self) -> float:
        """The share of a line's power that the gaps leave in it."""
        return float(1 - self.sums.gap_power.sum() / (self.length * self.sums.weight.sum()))

    @functools.cached_property
    def sidebands(self) -> NDArray[np.float64]:
        """(frequency,): the power that the gaps carry so far from a line, over that which they leave in it."""
        return self.sums.gap_power / (self.kept * self.length * self.sums.weight.sum())

    @functools.cached_property
    def relative_variance(self) -> NDArray[np.float64]:
        """(width − 1, signed wave): the variance of the mean of `width` bins of a smooth spectrum, over its square."""
        level = self.sums.power.sum(axis=0).mean(axis=0)
        covariance = self.sums.covariance / np.where(level > 0, level, 1) ** 2
        widths = np.arange(1, len(covariance) + 1)[:, None]
        over_pairs = 2 * covariance.cumsum(axis=0).cumsum(axis=0) - widths * covariance[0]
        # No data do better than steady Gaussian noise.
        steady = _HANN_BINS / (widths + _HANN_BINS - 1) / self.windows
        variance = _OVERLAP * np.maximum(over_pairs / widths**2, steady)
        return np.concatenate([variance[:, :0:-1], variance], axis=1)

    def tilt(self, place: NDArray[np.float64]) -> NDArray[np.float64]:
        """By how many bins undoing the smoothing moves a peak at this bin, since the taper had spread it first."""
        return 2 * (2 * np.pi * self.smoothing / self.length) ** 2 * place * _HANN_SPREAD

    def scaled(self, summed: NDArray[np.float64]) -> NDArray[np.float64]:
        """Undo what the windows and the smoothing did to (..., frequency, column) sums."""
        cycles = np.minimum(abs(np.fft.fftfreq(self.length)), _COMPARED)
        response = np.exp(-((2 * np.pi * self.smoothing * cycles) ** 2))
        response[[1, -1]] *= _FIRST_BIN_SHARE
        return summed / (response[: summed.shape[-2], None] * self.length * self.sums.weight.sum())


def with_signed_waves(power: NDArray[Any]) -> NDArray[Any]:
    """(..., frequency, signed wave) from (..., frequency, wave): a negative wave is that at the negative frequency."""
    mirrored = -np.arange(power.shape[-2])
    return np.concatenate([power[..., mirrored, :0:-1], power], axis=-1)


def smoothing_step(length: int) -> int:
    """How many slots of a series whose windows had this length make one slot of the next."""
    return length // _SLOTS_IN_LAST_WINDOW


def slower_spectra(layout: Layout, series: Series) -> Iterator[Spectrum]:
    """From the rows' first smoothed series. Each has windows up to four times as long, until three fill the data."""
    step = smoothing_step(layout.length)
    smoothing = SMOOTHING
    while length := _smoothed_length(series):
        rank = np.arange(len(series.slot)) / len(series.slot)
        spectrum = Spectrum(layout, SpectrumSums.of(series, length, rank), step, smoothing)
        if not spectrum.can_be_searched:
            return
        yield spectrum
        if length < _SMOOTHED_LENGTHS[0]:
            return
        further = smoothing_step(length)
        series = SmoothedSums.of(series, further).means()
        step *= further
        smoothing = float(np.hypot(SMOOTHING, smoothing / further))


def _smoothed_length(series: Series) -> int | None:
    fitting = (size for size in _SMOOTHED_LENGTHS if filled_span(series.slot, size) >= _WINDOWS_END_TO_END * size)
    return next(fitting, None)
