"""Brightness and TOA to first order, by the paper's projection formula.

They are linear in the profile, so they never lock on to noise, and the TOA of a sum of many rows is the sum of
theirs over that of their weights.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.harmonics import smoothed
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.reducers.sums import ProfileSums

_FEWEST_SEGMENTS = 8  # for their scatter to be known
_NEIGHBOURS = 3  # harmonics whose powers are averaged, so that a chance dip in one does not drop it
_LASTING = 5  # times the variance that the pulses' changes leave in the mean: chance gives this once in 150
_NOISE_ALLOWED = 2  # times the radiometer variance, which the template has been filtered for already


@dataclass(frozen=True)
class FirstOrderFilters:
    """(bin,) filters, whose dot products with an aligned row give what they are named for. NaN without a pulse."""

    brightness: NDArray[np.float64]
    toa: NDArray[np.float64]  # cycles, times the weight
    weight: NDArray[np.float64]  # 1 on average
    brightness_error: float  # for an off-pulse rms of 1
    toa_error: float

    @classmethod
    def of(cls, mean: MeanPulse, sums: ProfileSums) -> FirstOrderFilters:
        shape = mean.shape - mean.shape.mean()
        lasting = _without_leftovers(mean, sums)
        slope = shifted(lasting.shape, derivative=1)
        curvature = _curvature(lasting, slope)
        brightness = shape / (shape @ shape)
        toa = -slope / curvature
        return cls(
            brightness=brightness,
            toa=toa,
            weight=-shifted(slope, derivative=1) / curvature,
            brightness_error=float(np.linalg.norm(brightness)) * mean.noise.inflation(mean.shape, 0),
            toa_error=float(np.linalg.norm(toa)) * mean.noise.on_average_unflagged.inflation(lasting.shape, 1),
        )

    def apply(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """(3, row): the brightness, TOA and weight of (row, bin) profiles."""
        return (profiles @ np.stack([self.brightness, self.toa, self.weight], axis=1)).T


def _without_leftovers(mean: MeanPulse, sums: ProfileSums) -> MeanPulse:
    """Drop the harmonics of a template made from the data that hold only what a few subpulses left in the mean.

    They are steep, so the subpulses would move the TOAs against them far more than against the pulsar's true profile.
    """
    template = mean.template
    used = sums.count > 0
    if template is None or template.passed is None or used.sum() < _FEWEST_SEGMENTS:
        return mean
    segments = np.fft.rfft(sums.profile[used]) / mean.rows
    segments[:, 0] = 0
    whole = segments.sum(axis=0)
    brightness = (segments @ whole.conj()).real / np.sum(abs(whole) ** 2)
    scatter = np.sum(abs(segments - np.outer(brightness, whole)) ** 2, axis=0)
    radiometer = mean.variance / mean.rows * mean.noise.on_average.power()
    leftover = smoothed(scatter - _NOISE_ALLOWED * radiometer, _NEIGHBOURS)
    lasting = smoothed(abs(whole) ** 2, _NEIGHBOURS) >= _LASTING * leftover
    kept = lasting & (template.passed > 0)
    if not kept.any() or (kept == (template.passed > 0)).all():
        return mean
    profile = np.fft.irfft(np.fft.rfft(template.profile) * kept, len(template.profile))
    return dataclasses.replace(
        mean, template=dataclasses.replace(template, profile=profile, passed=template.passed * kept)
    )


def _curvature(mean: MeanPulse, slope: NDArray[np.float64]) -> float:
    """Of the mean profile's cross-correlation with the template, less the noise that the two share."""
    curvature = shifted(mean.profile, derivative=1) @ slope
    if mean.template is not None and mean.template.passed is not None:
        harmonic = 2 * np.pi * np.arange(len(mean.template.passed))
        curvature -= 2 * mean.variance / mean.rows * (harmonic**2 * mean.template.passed) @ mean.noise.colour
    return float(curvature) if curvature > 0 else np.nan
