"""The mean profile of each subband, and the portrait that times it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise, measure_noise
from fastjit.profiles.portrait import Portrait, denoise_portrait
from fastjit.profiles.template import Template
from fastjit.pulses.groups import GroupProfiles, Groups
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.sweeps import Sweep, run_sweeps
from fastjit.reducers.sums import Total

_FEWEST_PROFILES = 16  # from which the colour of a subband's noise is measured
_LEAST_EVOLUTION = 1e-4  # of the peak: any less is rounding


@dataclass(frozen=True)
class MeanSubbands:
    profile: NDArray[np.float64]  # (subband, bin), less drift and baseline; NaN where zapped throughout
    portrait: NDArray[np.float64]  # (subband, bin), with peaks of 1; NaN where there is no pulse
    given: list[Template] | None  # the same, if it came from the user
    noise: Noise  # of one subband

    @property
    def evolves(self) -> bool:
        """Whether the portrait differs from one subband to another."""
        live = self.portrait[np.isfinite(self.portrait[:, 0])]
        return len(live) > 1 and bool(np.ptp(live, axis=0).max() > _LEAST_EVOLUTION)

    @classmethod
    def of(cls, groups: Groups, mean: MeanPulse, given: Portrait | None) -> MeanSubbands:
        plan = groups.cube.plan
        noise = mean.noise
        profile = mean.profile[None]
        if plan.subbands > 1:
            noise = _subband_noise(groups, mean.noise)
            ((total, weight),) = run_sweeps(groups.cube.runner, [Sweep(groups, _sum_groups)])
            profile = total.value / np.where(weight.value > 0, weight.value, np.nan)[:, None]
            profile -= noise.window.baseline(profile)[:, None]

        if given and plan.subband_frequency is not None:
            templates = [given.at(frequency) for frequency in plan.subband_frequency]
            return cls(profile, np.array([template.profile for template in templates]), templates, noise)
        if plan.subbands == 1:
            return cls(profile, mean.shape[None], None, noise)
        return cls(profile, _portrait_of_data(profile, mean, noise), None, noise)


def _portrait_of_data(profile: NDArray[np.float64], mean: MeanPulse, noise: Noise) -> NDArray[np.float64]:
    portrait = np.full(profile.shape, np.nan)
    live = np.isfinite(profile[:, 0])
    if mean.template and live.any():
        portrait[live] = denoise_portrait(profile[live], noise.window.variance(profile[live]), mean.shape, noise)
    peak = portrait.max(axis=1, keepdims=True)
    return portrait / np.where(peak > 0, peak, np.nan)


def _subband_noise(groups: Groups, band_noise: Noise) -> Noise:
    """What colours the band sum may be common to all channels, and then counts for less in each subband."""
    if (band_noise.colour == 1).all():
        return band_noise
    first_task = groups.tasks([Sweep(groups, functools.partial(_measure_noise, band_noise))])[:1]
    ((noise,),) = groups.cube.runner.stream(groups.stage, first_task)
    return noise


def _measure_noise(band_noise: Noise, groups: GroupProfiles) -> Noise:
    profiles = groups.profiles
    if len(profiles) > 1:  # less each subband's own steady shape
        profiles = np.diff(profiles, axis=0)
    rows = profiles[np.isfinite(profiles[..., 0])]
    return measure_noise(rows, band_noise.window) if len(rows) >= _FEWEST_PROFILES else band_noise


def _sum_groups(groups: GroupProfiles) -> tuple[Total, Total]:
    weight = np.where(np.isfinite(groups.profiles[..., 0]), groups.weight, 0)
    return Total(np.einsum("gs,gsb->sb", weight, np.nan_to_num(groups.profiles))), Total(weight.sum(axis=0))
