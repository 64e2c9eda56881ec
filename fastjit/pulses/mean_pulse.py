"""What is known once every pulse has been aligned and summed, and what that lets us measure of each one."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis import pca
from fastjit.analysis.acf import AcfComparison, compare_acfs, pulse_widths
from fastjit.model.matching import shifted
from fastjit.profiles.arrays import wrap
from fastjit.profiles.noise import Noise
from fastjit.profiles.template import Template, denoise_template
from fastjit.profiles.toa import ToaFit, least_snr, time_aligned, with_radiometer_noise
from fastjit.pulses.alignment import Alignment, remove_drift
from fastjit.pulses.drift import Drift, centre_of
from fastjit.reducers.covariance import Covariance
from fastjit.reducers.sums import ProfileSums
from fastjit.results.estimate import Estimate

#: Arrays whose first axis runs over rows, by their names in the results.
Measured = dict[str, NDArray[Any]]


def aligned_rows(profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift, noise: Noise) -> NDArray[np.float32]:
    """Finite (row, bin) profiles less their drift and baseline."""
    aligned = remove_drift(profiles, pulse_number, drift)
    aligned -= noise.window.baseline(aligned)[:, None]
    return aligned


def summarise_rows(
    aligned: NDArray[np.float32], noise: Noise, harmonics: int, segment: NDArray[np.int64]
) -> tuple[ProfileSums, Covariance]:
    """The reducers from which `MeanPulse.solve` works."""
    sums = ProfileSums.of(aligned, noise.window.variance(aligned), segment)
    return sums, Covariance.of(pca.features(aligned, harmonics))


def with_zapped(measured: Measured, usable: NDArray[np.bool_]) -> Measured:
    """Spread what was measured of the usable rows over all rows, with NaN in the others."""
    if usable.all():
        return measured
    spread = {
        name: np.full((len(usable), *values.shape[1:]), np.nan, values.dtype) for name, values in measured.items()
    }
    for name, values in measured.items():
        spread[name][usable] = values
    return spread


@dataclass(frozen=True)
class MeanPulse:
    drift: Drift
    noise: Noise
    template: Template | None
    rows: int  # that are not zapped
    profile: NDArray[np.float64]  # (bin,), their mean
    variance: float  # the mean noise variance in one bin of one row
    acfs: AcfComparison
    components: pca.PrincipalComponents

    @classmethod
    def solve(
        cls, sums: ProfileSums, moments: Covariance, alignment: Alignment, given: Template | None, number_spread: float
    ) -> MeanPulse:
        """`number_spread` is the standard deviation of the pulse numbers."""
        drift, noise, profile, variance = alignment.drift, alignment.noise, sums.mean_profile, sums.mean_variance
        template = given or denoise_template(profile, noise, variance / moments.count)
        misalignment = drift.estimate.error * number_spread if isinstance(drift.estimate, Estimate) else 0.0
        components = pca.find_components(moments, len(profile), noise, variance, alignment.variances, misalignment)
        return cls(drift, noise, template, moments.count, profile, variance, compare_acfs(sums, noise), components)

    @property
    def least_snr(self) -> float:
        return least_snr(self.noise, self.template)

    @functools.cached_property
    def offset(self) -> float:
        """The TOA of the mean profile in cycles: near 0, unless the template was given."""
        return float(np.nan_to_num(time_aligned(self.profile, self.template, None).toa))

    @functools.cached_property
    def shape(self) -> NDArray[np.float64]:
        """The (bin,) template in the phase of the aligned rows; NaN if there is none."""
        return shifted(self.template.profile, self.offset) if self.template else np.full(len(self.profile), np.nan)

    @property
    def denoised(self) -> NDArray[np.float64]:
        """`shape`, as bright as the mean profile."""
        centred = self.shape - self.shape.mean()
        return self.shape * (self.profile @ centred) / (centred @ centred)

    def time(self, profiles: NDArray[Any], share: Any) -> tuple[ToaFit, ToaFit]:
        """Fits of aligned (..., bin) profiles, with errors from the residual and from the off-pulse noise.

        `share` is the fraction of the mean profile that each one supplied.
        """
        variance = self.noise.window.variance(profiles)
        fit = time_aligned(profiles, self.template, variance * share)
        return fit, with_radiometer_noise(fit, variance, self.noise, self.template)

    def measure(self, aligned: NDArray[np.float32], pulse_number: NDArray[np.int64]) -> Measured:
        """What is measured of each of some aligned (row, bin) profiles."""
        variance = self.noise.window.variance(aligned)
        fit = time_aligned(aligned, self.template, variance / self.rows)
        radiometer = with_radiometer_noise(fit, variance, self.noise, self.template)
        rms = np.where(np.isfinite(radiometer.noise), radiometer.noise, np.sqrt(variance))  # also where a fit failed
        filters, errors = self.linear_filters
        brightness, linear_toa, linear_weight = (aligned @ filters.T).astype(np.float64).T
        return {
            "toa": wrap(fit.toa + self.drift.at(pulse_number)),
            "toa_error": fit.toa_error,
            "toa_radiometer_error": radiometer.toa_error,
            "amplitude": fit.amplitude,
            "amplitude_error": radiometer.amplitude_error,
            "snr": radiometer.snr,
            "noise": np.sqrt(variance),
            "mismatch": fit.mismatch,
            "brightness": brightness,
            "brightness_error": rms * errors[0],
            "linear_toa": linear_toa,
            "linear_toa_error": rms * errors[1],
            "linear_weight": linear_weight,
            "acf_width": pulse_widths(aligned, variance, self.noise),
            "pca_scores": self.components.scores(aligned),
        }

    def residuals(self, toa: NDArray[Any], snr: NDArray[Any], pulse_number: NDArray[Any]) -> NDArray[np.float64]:
        """(row,) TOAs less the drift and the median of those that are trusted."""
        steady, strong = wrap(toa - self.drift.at(pulse_number)), snr >= self.least_snr
        trusted = steady[strong if strong.any() else np.isfinite(steady)]
        return wrap(steady - (centre_of(trusted) if trusted.size else np.nan))

    @functools.cached_property
    def linear_filters(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """(3, bin) filters that give a row's brightness, first-order TOA and weight, and two errors for unit noise.

        The second is the paper's projection formula, with the mean profile's curvature below the line. The TOA of
        a sum of many rows is the sum of theirs over that of their weights. Being linear, it never locks on to noise.
        """
        shape, slope = self.shape - self.shape.mean(), shifted(self.shape, derivative=1)
        curvature: Any = shifted(self.profile, derivative=1) @ slope
        if self.template is not None and self.template.passed is not None:  # less the noise that the two share
            harmonic = 2 * np.pi * np.arange(len(self.template.passed))
            curvature -= 2 * self.variance / self.rows * (harmonic**2 * self.template.passed) @ self.noise.colour
        curvature = curvature if curvature > 0 else np.nan
        filters = np.stack([shape / (shape @ shape), -slope / curvature, -shifted(slope, derivative=1) / curvature])
        inflation = self.noise.inflation(self.shape, 0), self.noise.on_average.inflation(self.shape, 1)
        return filters, np.linalg.norm(filters[:2], axis=1) * inflation
