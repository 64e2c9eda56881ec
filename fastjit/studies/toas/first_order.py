"""Brightness and TOA to first order, by the paper's projection formula.

They are linear in the profile, so they never lock on to noise, and the TOA of a sum of many rows is the sum of
theirs over that of their weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.pulses.mean_pulse import MeanPulse


@dataclass(frozen=True)
class FirstOrderFilters:
    """(bin,) filters, whose dot products with an aligned row give what they are named for. NaN without a pulse."""

    brightness: NDArray[np.float64]
    toa: NDArray[np.float64]  # cycles, times the weight
    weight: NDArray[np.float64]  # 1 on average
    brightness_error: float  # for an off-pulse rms of 1
    toa_error: float

    @classmethod
    def of(cls, mean: MeanPulse) -> FirstOrderFilters:
        shape = mean.shape - mean.shape.mean()
        slope = shifted(mean.shape, derivative=1)
        curvature = _curvature(mean, slope)
        brightness = shape / (shape @ shape)
        toa = -slope / curvature
        return cls(
            brightness=brightness,
            toa=toa,
            weight=-shifted(slope, derivative=1) / curvature,
            brightness_error=float(np.linalg.norm(brightness)) * mean.noise.inflation(mean.shape, 0),
            toa_error=float(np.linalg.norm(toa)) * mean.noise.on_average_unflagged.inflation(mean.shape, 1),
        )

    def apply(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """(3, row): the brightness, TOA and weight of (row, bin) profiles."""
        return (profiles @ np.stack([self.brightness, self.toa, self.weight], axis=1)).T


def _curvature(mean: MeanPulse, slope: NDArray[np.float64]) -> float:
    """Of the mean profile's cross-correlation with the template, less the noise that the two share."""
    curvature = shifted(mean.profile, derivative=1) @ slope
    if mean.template is not None and mean.template.passed is not None:
        harmonic = 2 * np.pi * np.arange(len(mean.template.passed))
        curvature -= 2 * mean.variance / mean.rows * (harmonic**2 * mean.template.passed) @ mean.noise.colour
    return float(curvature) if curvature > 0 else np.nan
