"""What the fit of a jitter model needs of the pulses: the moments of a few smoothed samples of each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import feature_width, running_mean, widened
from fastjit.reducers.sums import SEGMENTS
from fastjit.reducers.tiny import TINY

_MOST_SAMPLES = 44  # enough for six components; the fit's cost grows as the square
_CLOSEST_BINS = 1.3  # any closer, and a kernel would have power beyond the Nyquist frequency
_WIDTH = 0.75  # of the spacing, so that neighbouring kernels overlap and miss nothing between them
_MARGIN_SPAN = 7  # bins: the emission is widened by half of this on each side, to take in its wings


@dataclass(frozen=True)
class SampleSums:
    """Float64 sums of the smoothed samples, with one entry on the first axis for each segment."""

    count: NDArray[np.float64]  # (segment,)
    variance: NDArray[np.float64]  # (segment,), of the radiometer noise in one bin
    total: NDArray[np.float64]  # (segment, sample)
    products: NDArray[np.float64]  # (segment, sample, sample)

    def merge(self, other: SampleSums) -> SampleSums:
        return SampleSums(
            self.count + other.count,
            self.variance + other.variance,
            self.total + other.total,
            self.products + other.products,
        )

    def without_empty_segments(self) -> SampleSums:
        used = self.count > 0
        return SampleSums(self.count[used], self.variance[used], self.total[used], self.products[used])


@dataclass(frozen=True)
class Smoothing:
    """Gaussian kernels of unit area, spread over the pulse. Each gives one sample of a profile less its mean.

    Such samples of Gaussian components have moments in closed form, and do not depend on the baseline.
    """

    phase: NDArray[np.float64]  # (sample,), cycles
    width: NDArray[np.float64]  # (sample,), rms
    weights: NDArray[np.float64]  # (bin, sample)
    noise: NDArray[np.float64]  # (sample, sample): their covariance for an off-pulse variance of 1

    @classmethod
    def over(cls, shape: NDArray[np.float64], noise: Noise) -> Smoothing | None:
        """For a (bin,) template in the phase of the aligned rows, closest where it is steep. None if it is NaN."""
        if not np.isfinite(shape).all():
            return None
        bins = len(shape)
        phase, width = _place_kernels(shape, noise)
        harmonic = np.arange(bins // 2 + 1)[:, None]
        kept = (harmonic > 0) & (2 * harmonic < bins)
        spectra = np.exp(-2 * np.pi * harmonic * (np.pi * harmonic * width**2 + 1j * phase)) * kept
        covariance = 2 / bins * (spectra.T * noise.colour @ spectra.conj()).real
        return cls(phase, width, np.fft.irfft(spectra, bins, axis=0), covariance)

    def summarise(self, aligned: NDArray[Any], variance: NDArray[Any], segment: NDArray[np.int64]) -> SampleSums:
        """Sum finite, drift-free (row, bin) profiles, given each row's noise variance and segment."""
        samples = (aligned @ self.weights.astype(aligned.dtype)).astype(np.float64)
        size = len(self.phase)
        total = np.zeros((SEGMENTS, size))
        products = np.zeros((SEGMENTS, size, size))
        for label in np.unique(segment):
            own = samples[segment == label]
            total[label] = own.sum(axis=0)
            products[label] = own.T @ own
        member = segment == np.arange(SEGMENTS)[:, None]
        return SampleSums(member.sum(axis=1, dtype=np.float64), member @ variance, total, products)


def _place_kernels(shape: NDArray[np.float64], noise: Noise) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (sample,) phases and rms widths, in cycles."""
    bins = len(shape)
    window = noise.window
    emitting = np.ones(bins, bool)
    if window.clean and not window.mask.all():
        emitting = widened(~window.mask, min(_MARGIN_SPAN, bins // 4))
    span = min(int(2 * feature_width(shape) * bins), bins // 2)
    steepness = running_mean(np.sqrt(abs(shifted(shape, derivative=1))), span)

    # In kernels a bin. Half are spread evenly, and half follow the steepness.
    density = 1 + steepness / max(steepness[emitting].mean(), TINY)
    density = np.minimum(density * _MOST_SAMPLES / density[emitting].sum(), 1 / _CLOSEST_BINS)
    cumulative = np.cumsum(density * emitting)
    centres = np.arange(0.5, cumulative[-1])
    in_bin = np.searchsorted(cumulative, centres)
    phase = (in_bin + 0.5 - (cumulative[in_bin] - centres) / density[in_bin]) / bins
    return phase, _WIDTH / (density[in_bin] * bins)
