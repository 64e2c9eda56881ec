"""A template that varies with frequency."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.harmonics import inner_harmonics
from fastjit.profiles.noise import Noise
from fastjit.profiles.template import MOST_POWER_RATIO, Template, normalise_template
from fastjit.reducers.tiny import TINY

_MOST_TEMPLATES = 64  # each has a matcher to set up, and a profile changes little over a 64th of a band
_LEAST_NOISE = 1e-6  # of a profile's range, which is what float32 leaves where there is no noise
_HARMONIC_SIGMA = 2  # by which a harmonic must on average exceed the noise, for it to be kept
_MARGIN = 2.0  # noise passes the edge of its singular values by this much less than once in a thousand

#: Runs of channels, each with the template that times it.
ChannelTemplates = list[tuple[slice, Template]]


@dataclass(frozen=True)
class Portrait:
    """Dedispersed (frequency, bin) profiles with baselines of 0 and peaks of 1, at rising frequencies in MHz."""

    profiles: NDArray[np.float64]
    frequency: NDArray[np.float64]

    @classmethod
    def of(cls, profiles: NDArray[Any], frequency: NDArray[Any]) -> Portrait:
        order = np.argsort(frequency)
        templates = [normalise_template(profile) for profile in profiles[order].astype(np.float64)]
        return cls(np.array([template.profile for template in templates]), frequency[order])

    def for_channels(self, frequency: NDArray[np.float64]) -> ChannelTemplates:
        """Runs of the channels at these frequencies, each with its template. More than 64 share them."""
        edges = np.unique(np.linspace(0, len(frequency), _MOST_TEMPLATES + 1).astype(int)).tolist()
        runs = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        return [(run, self.at(frequency[run].mean())) for run in runs]

    def at(self, frequency: float) -> Template:
        """Interpolated between its two nearest profiles. Beyond its ends, the last one stands."""
        place = float(np.interp(frequency, self.frequency, np.arange(len(self.frequency))))
        below = min(int(place), len(self.frequency) - 2)
        share = place - below
        return normalise_template((1 - share) * self.profiles[below] + share * self.profiles[below + 1])


def runs_within(steps: list[tuple[slice, Any]], channels: slice) -> Iterator[tuple[slice, Any]]:
    """The part of each run that lies among some channels, counted from the first of those."""
    for run, value in steps:
        start = max(run.start, channels.start)
        stop = min(run.stop, channels.stop)
        if start < stop:
            yield slice(start - channels.start, stop - channels.start), value


def denoise_portrait(
    profiles: NDArray[np.float64], variance: NDArray[np.float64], shape: NDArray[np.float64], noise: Noise
) -> NDArray[np.float64]:
    """Smooth finite (subband, bin) mean profiles, given each one's noise variance and the band's (bin,) template.

    Each is a multiple of the template, plus as much of its difference from that as stands above the noise:
    significant principal components across the subbands, cut at the harmonic where they fade.
    """
    bins = len(shape)
    inner = inner_harmonics(bins)
    bin_rms = np.maximum(np.sqrt(variance), _LEAST_NOISE * np.ptp(profiles, axis=1) + TINY)
    rms = bin_rms[:, None] * np.sqrt(noise.power()[inner])
    spectra = np.fft.rfft(profiles)[:, inner]
    template = np.fft.rfft(shape)[inner]
    amplitude = (spectra @ template.conj()).real / np.sum(abs(template) ** 2)
    scaled_template = amplitude[:, None] * template
    difference = (spectra - scaled_template) / rms

    kept = _harmonics_above_noise(difference)
    parts = np.ascontiguousarray(difference[:, :kept]).view(np.float64)  # real and imaginary, each of variance ½
    significant = _denoise_matrix(parts * np.sqrt(2)).view(complex) / np.sqrt(2)
    smooth = np.zeros((len(profiles), bins // 2 + 1), complex)
    smooth[:, inner] = scaled_template
    smooth[:, 1 : kept + 1] += significant * rms[:, :kept]
    result = np.fft.irfft(smooth, bins)
    return result - noise.window.baseline(result)[:, None]


def _harmonics_above_noise(spectra: NDArray[np.complex128]) -> int:
    """How many of the first to keep, of (subband, harmonic) values in which noise has unit power."""
    power = np.minimum(np.mean(abs(spectra) ** 2, axis=0), MOST_POWER_RATIO)
    excess = power - 1 - _HARMONIC_SIGMA / np.sqrt(len(spectra))
    return int(np.cumsum(excess).argmax()) + 1


def _denoise_matrix(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """The significant principal components of a matrix whose noise has unit variance."""
    left, singular, right = np.linalg.svd(table, full_matrices=False)
    noise_edge = np.sqrt(table.shape).sum()
    # Gavish and Donoho's shrinkage, which takes out the noise that a significant component still holds.
    discriminant = (singular**2 - sum(table.shape)) ** 2 - 4 * table.size
    shrunk = np.sqrt(np.maximum(discriminant, 0)) / np.maximum(singular, TINY)
    shrunk[singular <= noise_edge + _MARGIN] = 0
    return (left * shrunk) @ right
