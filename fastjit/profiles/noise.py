"""The spectrum of the radiometer noise, which a detector's smoothing or interference can make far from white."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.profiles.harmonics import inner_harmonics, smoothed
from fastjit.profiles.offpulse import OffPulse

_FEWEST_BINS = 16  # off the pulse, for a spectrum
_ROUNDING = 1e-5  # of the largest sample: float32 leaves less where there is no noise
_LEAST_POWER = 1e-30  # which float32 can still divide by
_UNEVEN = 2  # rows' levels that scatter this much more than chance would make them really differ
_BAND_EDGES = 16  # spaced evenly in the logarithm, so that red noise and a roll-off both show
_COLOUR_SIGMA = 5  # which white noise does not reach in any band
_LEAST_COLOUR = 0.02  # a smaller departure from white changes no error that matters
_SMOOTHED_VALUES = 200  # independent ones in each smoothed harmonic, which is then good to 7%
_WIDEST_SMOOTHING = 1 / 4  # of the harmonics


@dataclass(frozen=True)
class Noise:
    """Noise of off-pulse variance σ² has a power of bins · σ² · colour[k] in harmonic k."""

    window: OffPulse
    colour: NDArray[np.float64]  # (harmonic,); all ones unless the data show otherwise
    pooled: NDArray[np.float64] | None = None  # the colour of all rows together, where that is not a typical row's
    pooled_unflagged: NDArray[np.float64] | None = None  # the same without the rows that hold interference, if any do

    @property
    def on_average(self) -> Noise:
        """For sums over rows, in which a few noisy ones count for more."""
        return self if self.pooled is None else Noise(self.window, self.pooled)

    @property
    def on_average_unflagged(self) -> Noise:
        """For sums that leave out the rows with interference."""
        return self.on_average if self.pooled_unflagged is None else Noise(self.window, self.pooled_unflagged)

    def power(self) -> NDArray[np.float64]:
        """The (harmonic,) power for σ = 1 in a profile whose off-pulse mean has been subtracted."""
        mask = self.window.mask
        power = len(mask) * self.colour
        flux_weights = 1 - mask * len(mask) / mask.sum()  # harmonic 0 is the sum of the bins, less their baseline
        response = abs(np.fft.rfft(flux_weights)) ** 2
        power[0] = np.fft.irfft(response * self.colour, len(mask))[0]
        return power

    def inflation(self, template: NDArray[Any], derivative: int) -> float:
        """The ratio of the true error to the white-noise formula's, for an amplitude (0) or a TOA (1)."""
        harmonic = np.arange(len(self.colour))
        amplitude = abs(np.fft.rfft(template)) * harmonic**derivative
        weight = amplitude[1:] ** 2
        return float(np.sqrt(weight @ self.colour[1:] / weight.sum()))


def measure_noise(profiles: NDArray[Any], window: OffPulse) -> Noise:
    """Measure the colour from the off-pulse periodogram of finite, aligned (row, bin) profiles."""
    rows, bins = profiles.shape
    white = Noise(window, np.ones(bins // 2 + 1))
    if rows < 2 or not window.clean or window.mask.sum() < _FEWEST_BINS:
        return white
    residuals = profiles - profiles.mean(axis=0)
    residuals = (residuals - window.baseline(residuals)[:, None]) * window.mask
    largest = abs(residuals).max()
    if largest <= _ROUNDING * abs(profiles).max():
        return white
    power = np.square(abs(scipy.fft.rfft(residuals / largest)))
    level = np.maximum(power.mean(axis=1, dtype=np.float64), _LEAST_POWER)

    # Each row counts alike here, so that one burst of interference does not colour them all.
    relative = power / level[:, None].astype(power.dtype)
    typical = _colour(relative.mean(axis=0, dtype=np.float64), rows, window)
    chance_scatter = np.sqrt(2 / window.mask.sum()) * level.mean()
    if not level.std() > _UNEVEN * chance_scatter:
        return Noise(window, typical)
    effective_rows = level.sum() ** 2 / (level @ level) + 1
    pooled = _colour(power.mean(axis=0, dtype=np.float64), effective_rows, window)
    return Noise(window, typical, pooled)


def _colour(power: NDArray[np.float64], rows: float, window: OffPulse) -> NDArray[np.float64]:
    """Smooth the mean periodogram of so many rows; all ones unless it is clearly not flat."""
    bins = len(window.mask)
    inner = inner_harmonics(bins)
    taken_with_baseline = abs(np.fft.rfft(window.mask / window.mask.sum())) ** 2
    passed = 1 - taken_with_baseline[inner]
    colour = power[inner] / passed
    colour /= colour @ passed / passed.sum()

    resolution = bins / window.mask.sum()  # neighbouring harmonics of a short window are not independent
    if _is_flat(colour, rows, resolution):
        return np.ones(bins // 2 + 1)
    span = min(int(_SMOOTHED_VALUES * resolution / rows), int(_WIDEST_SMOOTHING * len(colour)))
    has_nyquist = bins % 2 == 0
    return np.pad(smoothed(colour, span | 1), (1, int(has_nyquist)), mode="edge")


def _is_flat(colour: NDArray[np.float64], rows: float, resolution: float) -> bool:
    edges = np.unique(np.geomspace(1, len(colour) + 1, _BAND_EDGES).astype(int)) - 1
    widths = np.diff(edges)
    levels = np.add.reduceat(colour[: edges[-1]], edges[:-1]) / widths
    error = 1 / np.sqrt((rows - 1) * np.maximum(widths / resolution, 1))
    departure = 3 * abs(np.cbrt(levels) - 1)  # a cube root makes χ² nearly normal
    return bool((departure < _LEAST_COLOUR + _COLOUR_SIGMA * error).all())
