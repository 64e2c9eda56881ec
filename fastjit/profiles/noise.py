"""The spectrum of the radiometer noise, which a detector's smoothing or interference can make far from white."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse


@dataclass(frozen=True)
class Noise:
    """Noise of off-pulse variance σ² has a power of bins · σ² · colour[k] in harmonic k."""

    window: OffPulse
    colour: NDArray[np.float64]  # (harmonic,); all ones unless the data show otherwise
    pooled: NDArray[np.float64] | None = None  # the colour of all rows together, where that is not a typical row's

    @property
    def on_average(self) -> Noise:
        """For sums over rows, in which a few noisy ones count for more."""
        return self if self.pooled is None else Noise(self.window, self.pooled)

    def power(self) -> NDArray[np.float64]:
        """The (harmonic,) power for σ = 1 in a profile whose off-pulse mean has been subtracted."""
        mask = self.window.mask
        power = len(mask) * self.colour
        flux = abs(np.fft.rfft(1 - mask * len(mask) / mask.sum())) ** 2
        power[0] = np.fft.irfft(flux * self.colour, len(mask))[0]
        return power

    def inflation(self, template: NDArray[Any], derivative: int) -> float:
        """The ratio of the true error to the white-noise formula's, for an amplitude (0) or a TOA (1)."""
        weight = (abs(np.fft.rfft(template)) * np.arange(len(self.colour)) ** derivative)[1:] ** 2
        return float(np.sqrt(weight @ self.colour[1:] / weight.sum()))


def measure_noise(profiles: NDArray[Any], window: OffPulse) -> Noise:
    """Measure the colour from the off-pulse periodogram of finite, aligned (row, bin) profiles."""
    rows, bins = profiles.shape
    white = Noise(window, np.ones(bins // 2 + 1))
    if rows < 2 or not window.clean or window.mask.sum() < 16:
        return white
    residuals = profiles - profiles.mean(axis=0)
    residuals = (residuals - window.baseline(residuals)[:, None]) * window.mask
    largest = abs(residuals).max()
    if largest <= 1e-5 * abs(profiles).max():  # no noise but rounding
        return white
    power = np.square(abs(scipy.fft.rfft(residuals / largest)))
    level = np.maximum(power.mean(axis=1, dtype=np.float64), 1e-30)
    # Each row counts alike in the first, so that one burst of interference does not colour them all.
    typical = _colour((power / level[:, None].astype(power.dtype)).mean(axis=0, dtype=np.float64), rows, window)
    uneven = level.std() > 2 * np.sqrt(2 / window.mask.sum()) * level.mean()
    pooled = (
        _colour(power.mean(axis=0, dtype=np.float64), level.sum() ** 2 / (level @ level) + 1, window)
        if uneven
        else None
    )
    return Noise(window, typical, pooled)


def _colour(power: NDArray[np.float64], rows: float, window: OffPulse) -> NDArray[np.float64]:
    """Smooth the mean periodogram of so many rows; all ones unless it is clearly not flat."""
    bins = len(window.mask)
    passed = 1 - abs(np.fft.rfft(window.mask / window.mask.sum())) ** 2  # what removing the mean leaves
    inner = slice(1, (bins + 1) // 2)
    colour = power[inner] / passed[inner]
    colour /= colour @ passed[inner] / passed[inner].sum()

    resolution = bins / window.mask.sum()  # neighbouring harmonics of a short window are not independent
    edges = np.unique(np.geomspace(1, len(colour) + 1, 16).astype(int)) - 1
    widths = np.diff(edges)
    octaves = np.add.reduceat(colour[: edges[-1]], edges[:-1]) / widths
    error = 1 / np.sqrt((rows - 1) * np.maximum(widths / resolution, 1))
    if (abs(np.cbrt(octaves) - 1) * 3 < 0.02 + 5 * error).all():  # a cube root makes χ² nearly normal
        return np.ones(bins // 2 + 1)
    box = np.ones(min(int(200 * resolution / rows) | 1, len(colour) // 4 | 1))
    colour = np.convolve(colour, box, "same") / np.convolve(np.ones(len(colour)), box, "same")
    return np.pad(colour, (1, 1 - bins % 2), mode="edge")
