"""The bands of a 2DFS that hold more power than variation without a period can give them.

Nulls, modes, scintillation and memory between pulses all make spectra that fall with frequency, and that are alike
for both senses of drift. So a band is significant if it stands above the slower frequencies, either of its own wave
or of the opposite one. The second comparison finds a drift even where slow variation leaves it no flank.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.fluctuations.spectra import Spectrum

LOWEST = 3  # the first frequency whose peak leaves room for a flank below it
_HALF_WIDTHS = (0, 1, 2, 4, 8, 16, 32)  # of the bands that are tried, in frequency bins
_NARROWEST_FLANK = 12  # bins; with fewer, the flank's own noise would hide a line
_LEAST_CONTRAST = 1.1  # a weaker ripple may be the instrument's, however long the observation
_FAST_FLANK_SIGMAS = 4.0  # tells a peak from the shoulder of a spectrum whose slow end a receiver has filtered out
_ONE_SIDED_SIGMAS = 3.5  # by which a drift must beat the very same frequencies of the opposite wave
_LEAKAGE_MARGIN = 1.5  # covers the noise in the power that the gaps carry
_OUTDOING = 1.2  # no sideband is stronger than its source, but noise can make it seem so

_OFF_PULSE_SIGMAS = 2.0  # by which a band must be stronger on the pulse than off it
_OFF_PULSE_PEAK_SIGMAS = 4.5  # for a peak at any of the off-pulse waves, where interference has sidelobes
_OFF_PULSE_MARGIN = 4.0  # the power of interference differs this much from one part of the turn to another


@dataclass(frozen=True)
class Band:
    """Frequency bins from `first` up to but without `stop`. Each may be an array, for many bands."""

    first: Any
    stop: Any

    @property
    def width(self) -> Any:
        return self.stop - self.first

    @property
    def middle(self) -> Any:
        return (self.first + self.stop - 1) / 2

    @property
    def bins(self) -> slice:
        return slice(self.first, self.stop)


@dataclass(frozen=True)
class Peak:
    band: Band
    column: int  # among the signed waves
    one_sided: bool  # whether it was compared with the opposite wave
    significance: float  # σ, for one trial
    excess: float  # the mean power in its band, above the floor
    off_pulse: bool  # whether it shows off the pulse too

    @property
    def merit(self) -> float:
        return merit_of(self.excess, self.band)


def merit_of(excess: float, band: Band) -> float:
    """Of a band with this mean excess power. The band that fits a feature best has the most."""
    return float(excess * np.sqrt(band.width + 1))


def flanks(spectrum: Spectrum, band: Band) -> tuple[Band, Band]:
    """The bands on the slow side and the fast side of this one, clear of what the taper spreads from it."""
    gap = np.maximum(1, band.width // 4)
    width = np.maximum(3 * band.width // 2, _NARROWEST_FLANK)
    # Slow variation soon spoils the slow flank, so that is no wider than it need be.
    slow_width = np.where(band.width > 1, np.maximum(band.width, _NARROWEST_FLANK // 2), _NARROWEST_FLANK)
    slow = Band(np.maximum(band.first - gap - slow_width, 1), band.first - gap)
    fast = Band(band.stop + gap, np.minimum(band.stop + gap + width, spectrum.last_compared + 1))
    return slow, fast


def significant_peaks(spectrum: Spectrum, false_alarm: float) -> list[Peak]:
    """The best wave of each significant band, the most meritorious first. `false_alarm` is the chance of any."""
    # Each cell has two comparisons. The wider bands make up for neighbouring cells being alike.
    trials = 2 * spectrum.last_searched * len(spectrum.layout.signed_waves)
    threshold = -NormalDist().inv_cdf(false_alarm / trials)
    comparison = _Comparison(spectrum, threshold)
    peaks: list[Peak] = []
    for half_width in _HALF_WIDTHS:
        centre = np.arange(max(LOWEST, half_width + 2), spectrum.last_searched + 1, max(half_width // 2, 1))
        peaks += comparison.with_flanks(centre, half_width)
        peaks += comparison.with_opposite_wave(centre, half_width)
    return sorted(peaks, key=lambda peak: -peak.merit)


class _Comparison:
    """The means and the noise of a spectrum in any bands. Arrays are (band, signed wave)."""

    def __init__(self, spectrum: Spectrum, threshold: float) -> None:
        self.spectrum = spectrum
        self.threshold = threshold
        self.on = _running_total(spectrum.power)
        self.off = _running_total(spectrum.off_power)
        self.leaked = _running_total(_leakage(spectrum))

    def with_flanks(self, centre: NDArray[np.int64], half_width: int) -> Iterator[Peak]:
        slow, fast = flanks(self.spectrum, _about(centre, half_width))
        centre = centre[np.minimum(slow.width, fast.width) >= max(1, half_width)]
        band = _about(centre, half_width)
        slow, fast = flanks(self.spectrum, band)

        slow_floor = _mean(self.on, slow) + _mean(self.leaked, band)
        significance = self._sigmas(band, slow, slow_floor)
        if not (significance > self.threshold).any():
            return
        fast_floor = _mean(self.on, fast) + _mean(self.leaked, band)
        significance[self._sigmas(band, fast, fast_floor) < _FAST_FLANK_SIGMAS] = 0
        floor = np.maximum(slow_floor, fast_floor)
        off_floor = np.maximum(_mean(self.off, slow), _mean(self.off, fast))
        yield from self._peaks(band, significance, floor, off_floor, one_sided=False)

    def with_opposite_wave(self, centre: NDArray[np.int64], half_width: int) -> Iterator[Peak]:
        centre = centre[centre + half_width < self.spectrum.last_searched]
        band = _about(centre, half_width)
        # Slower frequencies are at least as strong, so they may steady the floor of a narrow band.
        slowest = np.minimum(band.first, np.maximum(band.stop - _NARROWEST_FLANK, band.first // 2))
        opposite = Band(slowest, band.stop)

        floor = _mean(self.on, opposite)[:, ::-1] + _mean(self.leaked, band)
        significance = self._sigmas(band, opposite, floor)
        if not (significance > self.threshold).any():
            return
        # A line without drift stands above the slower frequencies too, but is as strong at the opposite wave.
        significance[self._sigmas(band, band, _mean(self.on, band)[:, ::-1]) < _ONE_SIDED_SIGMAS] = 0
        off_floor = _mean(self.off, opposite)[:, ::-1]
        yield from self._peaks(band, significance, floor, off_floor, one_sided=True)

    def _peaks(
        self, band: Band, significance: NDArray[Any], floor: NDArray[Any], off_floor: NDArray[Any], one_sided: bool
    ) -> Iterator[Peak]:
        height = _mean(self.on, band)
        significant = (significance > self.threshold) & (height > _LEAST_CONTRAST * floor)
        excess = np.where(significant, height - floor, 0)
        off_pulse = self._shows_off_pulse(band, excess, off_floor)
        for index in np.flatnonzero(significant.any(axis=1)):
            own = np.where(off_pulse[index], 0, excess[index])
            column = int(own.argmax() if own.any() else excess[index].argmax())
            yield Peak(
                band=Band(int(band.first[index]), int(band.stop[index])),
                column=column,
                one_sided=one_sided,
                significance=float(significance[index, column]),
                excess=float(excess[index, column]),
                off_pulse=not own.any(),
            )

    def _shows_off_pulse(self, band: Band, excess: NDArray[Any], off_floor: NDArray[Any]) -> NDArray[np.bool_]:
        layout = self.spectrum.layout
        off_height = _mean(self.off, band)
        alike = self._sigmas(band, band, off_height) < _OFF_PULSE_SIGMAS
        # A cube root makes χ² nearly normal.
        noise_ceiling = off_floor * (1 + _OFF_PULSE_PEAK_SIGMAS / 3 * np.sqrt(self._variance(band))) ** 3
        off_excess = (off_height - noise_ceiling).max(axis=1, keepdims=True)
        return alike | (excess < _OFF_PULSE_MARGIN * off_excess * len(layout.on_bins) / len(layout.off_bins))

    def _sigmas(self, band: Band, other: Band, floor: NDArray[Any]) -> NDArray[np.float64]:
        """By how much a band stands above a floor that was measured in the `other`."""
        # Without drift the spectrum is its own mirror image, so a band at the Nyquist frequency counts twice.
        repeats = np.where(band.stop >= self.spectrum.length // 2, 2, 1)[:, None]
        height = _mean(self.on, band)
        ratio = height / np.maximum(floor, np.finfo(float).eps * height)
        return _f_test(ratio, repeats * self._variance(band), self._variance(other))

    def _variance(self, band: Band) -> NDArray[np.float64]:
        by_width = self.spectrum.relative_variance
        return by_width[np.minimum(band.width, len(by_width)) - 1]


def _about(centre: NDArray[np.int64], half_width: int) -> Band:
    return Band(centre - half_width, centre + half_width + 1)


def _running_total(power: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.concatenate([np.zeros_like(power[:1]), power.cumsum(axis=0)])


def _mean(running_total: NDArray[np.float64], band: Band) -> NDArray[np.float64]:
    total = running_total[band.stop] - running_total[band.first]
    rounding = np.finfo(float).eps * running_total[-1]
    return np.maximum(total, rounding) / band.width[:, None]


def _leakage(spectrum: Spectrum) -> NDArray[np.float64]:
    """A generous measure of the power that the gaps carry to each frequency from those below half of it."""
    power = spectrum.power
    if not spectrum.sidebands.any():
        return np.zeros_like(power)
    index = np.arange(spectrum.length)
    speed = np.minimum(index, spectrum.length - index)
    carried = spectrum.sidebands[index[:, None] - index] * (2 * speed < speed[:, None])
    excess = np.maximum(power - np.median(power, axis=0), 0)
    excess[speed <= 1] *= 2  # taking out each window's mean hides about half of the slowest variation
    leakage = _LEAKAGE_MARGIN * carried @ excess

    # A line must not be put down to its own slower sidebands, so whatever outdoes all below it gets none.
    lines = excess + np.roll(excess, 1, axis=0) + np.roll(excess, -1, axis=0)
    strongest = np.maximum.accumulate(np.maximum(lines, lines[-index]), axis=0)
    outdoes = lines > _OUTDOING * strongest[speed // 2]
    return np.where(outdoes | np.roll(outdoes, 1, axis=0) | np.roll(outdoes, -1, axis=0), 0, leakage)


def _f_test(ratio: NDArray[Any], above: NDArray[Any], below: NDArray[Any]) -> NDArray[np.float64]:
    """The normal deviate for a ratio of two χ² variables with these relative variances.

    It is the signed root of the likelihood ratio, which stays right far into the tail for few degrees of freedom.
    """
    upper = 1 / above
    lower = 1 / below
    pooled = (upper * ratio + lower) / (upper + lower)
    deviance = 2 * (upper * np.log(pooled / ratio) + lower * np.log(pooled))
    return np.sign(ratio - 1) * np.sqrt(np.maximum(deviance, 0))
