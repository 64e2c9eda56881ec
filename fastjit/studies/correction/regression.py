"""A fitted correction: a regression of the TOA's error on shape scores, for each size of average."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.profiles.toa import fit_toas
from fastjit.reducers.tiny import TINY
from fastjit.studies.components.shapes import ShapeBasis


@dataclass(frozen=True)
class Regression:
    """The correction for averages of so many pulses. The arrays have one value for each shape that it uses."""

    pulses: float
    centre: NDArray[np.float64]
    variance: NDArray[np.float64]  # of the scores, less their noise
    coefficients: NDArray[np.float64]  # cycles for each unit of score
    jitter: float  # cycles: the scatter that it leaves, beyond radiometer noise

    def predict(self, scores: NDArray[Any], noise: NDArray[Any], pulses: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each profile's TOA error, and the variance that noise and the remaining jitter add to the corrected TOA.

        `scores` are (..., shape), of averages of so many `pulses`, and `noise` is their (...) rms.
        """
        scale = self.pulses / pulses
        weights = self.coefficients * wiener_filter(self.variance * scale, noise)
        departures = scores[..., : len(self.centre)] - self.centre
        offset = np.sum(weights * departures, axis=-1)
        added_noise = np.sum(weights**2, axis=-1) * noise**2
        return offset, added_noise + self.jitter**2 * scale


@dataclass(frozen=True)
class ShapeCorrection:
    """A correction that can be saved, and applied to other observations that are timed with the same template."""

    template: NDArray[np.float64]  #: (bin,)
    basis: ShapeBasis
    regressions: tuple[Regression, ...]  #: for each size of average that was tried; empty arrays where none helps
    source: str | None = None  #: the pulsar that it was fitted to
    band: tuple[float, float] | None = None  #: and the MHz of the lowest and highest channels

    def predict(self, profiles: ArrayLike, pulses: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For (..., bin) means of so many pulses: the cycles to subtract from each TOA, and the error that it then has.

        That error holds the radiometer noise and the jitter that is left.
        """
        fit = fit_toas(profiles, self.template, 1, "off-pulse")
        nearest = min(self.regressions, key=lambda entry: abs(np.log(entry.pulses / pulses)))
        scores = self.basis.scores(np.asarray(profiles), fit)
        offset, variance = nearest.predict(scores, fit.noise / fit.amplitude, pulses)
        return offset, np.sqrt(fit.toa_error**2 + variance)


def wiener_filter(variance: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    """(..., shape) factors for scores of this (shape,) variance: the noisier a profile, the less they are believed."""
    noise_variance = np.square(noise, dtype=np.float64)[..., None]
    return variance / (variance + noise_variance + TINY)
