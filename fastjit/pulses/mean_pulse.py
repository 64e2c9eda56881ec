"""What is known once every pulse has been aligned and summed, and timing profiles against it."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.noise import Noise
from fastjit.profiles.template import Template, denoise_template
from fastjit.profiles.toa import ToaFit, least_snr, time_aligned, with_radiometer_noise
from fastjit.pulses.alignment import Alignment
from fastjit.pulses.drift import Drift
from fastjit.reducers.sums import ProfileSums


@dataclass(frozen=True)
class MeanPulse:
    drift: Drift
    noise: Noise
    template: Template | None  # None if none was given and no pulse shows
    rows: int  # that are not zapped
    profile: NDArray[np.float64]  # (bin,), their mean
    variance: float  # the mean noise variance in one bin of one row

    @classmethod
    def of(cls, sums: ProfileSums, alignment: Alignment, given: Template | None) -> MeanPulse:
        rows = int(sums.count.sum())
        template = given or denoise_template(sums.mean_profile, alignment.noise, sums.mean_variance / rows)
        return cls(alignment.drift, alignment.noise, template, rows, sums.mean_profile, sums.mean_variance)

    @property
    def least_snr(self) -> float:
        """The S/N from which a TOA is trusted."""
        return least_snr(self.noise, self.template)

    @functools.cached_property
    def offset(self) -> float:
        """The TOA of the mean profile in cycles: near 0, unless the template was given."""
        return float(np.nan_to_num(time_aligned(self.profile, self.template, None).toa))

    @functools.cached_property
    def shape(self) -> NDArray[np.float64]:
        """The (bin,) template in the phase of the aligned rows; NaN if there is none."""
        if self.template is None:
            return np.full(len(self.profile), np.nan)
        return shifted(self.template.profile, self.offset)

    @property
    def denoised(self) -> NDArray[np.float64]:
        """`shape`, as bright as the mean profile."""
        centred = self.shape - self.shape.mean()
        return self.shape * (self.profile @ centred) / (centred @ centred)

    def time(self, profiles: NDArray[Any], share: Any, variance: NDArray[Any] | None = None) -> tuple[ToaFit, ToaFit]:
        """Fits of aligned (..., bin) profiles, with errors from the residual and from the off-pulse noise.

        `share` is the fraction of the mean profile that each one supplied. `variance` spares measuring their noise.
        """
        if variance is None:
            variance = self.noise.window.variance(profiles)
        fit = time_aligned(profiles, self.template, variance * share)
        return fit, with_radiometer_noise(fit, variance, self.noise, self.template)
