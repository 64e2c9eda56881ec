"""A template that varies with frequency."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise
from fastjit.profiles.template import Template, normalise_template

_MOST_TEMPLATES = 64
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
        return cls(
            np.array([normalise_template(profiles[i].astype(np.float64)).profile for i in order]), frequency[order]
        )

    def for_channels(self, frequency: NDArray[np.float64]) -> ChannelTemplates:
        """Runs of the channels at these frequencies, each with its template. More than 64 share them."""
        edges = np.unique(np.linspace(0, len(frequency), _MOST_TEMPLATES + 1).astype(int)).tolist()
        return [(run := slice(*pair), self.at(frequency[run].mean())) for pair in itertools.pairwise(edges)]

    def at(self, frequency: float) -> Template:
        """Interpolated between its two nearest profiles. Beyond its ends, the last one stands."""
        place = float(np.interp(frequency, self.frequency, np.arange(len(self.frequency))))
        below = min(int(place), len(self.frequency) - 2)
        share = place - below
        return normalise_template((1 - share) * self.profiles[below] + share * self.profiles[below + 1])


def runs_within(steps: list[tuple[slice, Any]], channels: slice) -> Iterator[tuple[slice, Any]]:
    """The part of each run that lies among some channels, counted from the first of those."""
    for run, value in steps:
        if (start := max(run.start, channels.start)) < (stop := min(run.stop, channels.stop)):
            yield slice(start - channels.start, stop - channels.start), value


def denoise_portrait(
    profiles: NDArray[np.float64], variance: NDArray[np.float64], shape: NDArray[np.float64], noise: Noise
) -> NDArray[np.float64]:
    """Smooth finite (subband, bin) mean profiles, given each one's noise variance and the band's (bin,) template.

    Each is a multiple of the template, plus as much of its difference from that as stands above the noise:
    significant principal components across the subbands, cut at the harmonic where they fade.
    """
    bins = len(shape)
    inner = slice(1, (bins + 1) // 2)
    floor = 1e-6 * np.ptp(profiles, axis=1) + 1e-300
    rms = np.maximum(np.sqrt(variance), floor)[:, None] * np.sqrt(noise.power()[inner])
    spectra, template = np.fft.rfft(profiles)[:, inner], np.fft.rfft(shape)[inner]
    amplitude = (spectra @ template.conj()).real / np.sum(abs(template) ** 2)
    difference = (spectra - amplitude[:, None] * template) / rms

    kept = (
        int(np.cumsum(np.minimum(np.mean(abs(difference) ** 2, axis=0), 1e6) - 1 - 2 / np.sqrt(len(profiles))).argmax())
        + 1
    )
    table = np.ascontiguousarray(difference[:, :kept]).view(np.float64) * np.sqrt(2)
    left, roots, right = np.linalg.svd(table, full_matrices=False)
    edge = np.sqrt(table.shape).sum()
    clear = roots > edge + _MARGIN
    # Gavish and Donoho's shrinkage, which takes out the noise that a significant component still holds.
    roots = (
        np.sqrt(np.maximum((roots**2 - sum(table.shape)) ** 2 - 4 * table.size, 0)) / np.maximum(roots, 1e-300) * clear
    )
    smooth = np.zeros((len(profiles), bins // 2 + 1), complex)
    smooth[:, inner] = amplitude[:, None] * template
    smooth[:, 1 : kept + 1] += ((left * roots) @ right).view(complex) / np.sqrt(2) * rms[:, :kept]
    result = np.fft.irfft(smooth, bins)
    return result - noise.window.baseline(result)[:, None]
