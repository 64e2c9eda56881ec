"""What the fit of a jitter model needs of the pulses: the moments of a few smoothed samples of each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import feature_width, running_mean
from fastjit.reducers.sums import SEGMENTS

_MOST_PROBES = 44
_CLOSEST_BINS = 1.3  # any closer, and a probe would have power beyond the Nyquist frequency
_WIDTH = 0.75  # of the spacing


@dataclass(frozen=True)
class ProbeSums:
    """Float64 sums of the probes' readings, with one entry on the first axis for each segment."""

    count: NDArray[np.float64]  # (segment,)
    variance: NDArray[np.float64]  # (segment,), of the radiometer noise in one bin
    total: NDArray[np.float64]  # (segment, probe)
    products: NDArray[np.float64]  # (segment, probe, probe)

    def merge(self, other: ProbeSums) -> ProbeSums:
        return ProbeSums(*(own + more for own, more in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Probes:
    """Gaussians of unit area spread over the pulse. Each reads its overlap with a profile less the profile's mean.

    Their readings of Gaussian components have moments in closed form, and do not depend on the baseline.
    """

    phase: NDArray[np.float64]  # (probe,), cycles
    width: NDArray[np.float64]  # (probe,), rms
    weights: NDArray[np.float64]  # (bin, probe)
    noise: NDArray[np.float64]  # (probe, probe): the readings' covariance for an off-pulse variance of 1

    @classmethod
    def over(cls, shape: NDArray[np.float64], noise: Noise) -> Probes | None:
        """For a (bin,) template in the phase of the aligned rows, closest where it is steep. None if it is NaN."""
        if not np.isfinite(shape).all():
            return None
        bins, window = len(shape), noise.window
        emitting = ~window.mask if window.clean and not window.mask.all() else np.ones(bins, bool)
        emitting = running_mean(emitting, min(7, bins // 4)) > 0.5 / bins
        steepness = running_mean(
            np.sqrt(abs(shifted(shape, derivative=1))), min(int(2 * feature_width(shape) * bins), bins // 2)
        )
        density = 1 + steepness / max(steepness[emitting].mean(), 1e-300)
        density = np.minimum(density * _MOST_PROBES / density[emitting].sum(), 1 / _CLOSEST_BINS)
        running = np.cumsum(density * emitting)
        marks = np.arange(0.5, running[-1])
        within = np.searchsorted(running, marks)
        phase = (within + 0.5 - (running[within] - marks) / density[within]) / bins
        width = _WIDTH / (density[within] * bins)

        k = np.arange(bins // 2 + 1)[:, None]
        spectra = np.exp(-2 * np.pi * k * (np.pi * k * width**2 + 1j * phase)) * ((k > 0) & (2 * k < bins))
        covariance = 2 / bins * (spectra.T * noise.colour @ spectra.conj()).real
        return cls(phase, width, np.fft.irfft(spectra, bins, axis=0), covariance)

    def summarise(self, aligned: NDArray[Any], variance: NDArray[Any], segment: NDArray[np.int64]) -> ProbeSums:
        """Sum finite, drift-free (row, bin) profiles, given each row's noise variance and segment."""
        readings, size = (aligned @ self.weights.astype(aligned.dtype)).astype(np.float64), len(self.phase)
        total, products = np.zeros((SEGMENTS, size)), np.zeros((SEGMENTS, size, size))
        for label in np.unique(segment):
            own = readings[segment == label]
            total[label], products[label] = own.sum(axis=0), own.T @ own
        member = segment == np.arange(SEGMENTS)[:, None]
        return ProbeSums(member.sum(axis=1, dtype=np.float64), member @ variance, total, products)
