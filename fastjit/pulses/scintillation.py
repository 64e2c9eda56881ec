"""What scintillation does to the sum over a wide band, and taking that out.

The profile changes with frequency. As scintles come and go the subbands' shares of the sum change, and so the sum
changes its shape and its TOA, slowly, with no change in the pulsar. Each group of rows is therefore fitted in
subbands against a portrait, with an amplitude for each. The TOAs of that fit give the drift, and its amplitudes give
the false change of shape.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.noise import Noise
from fastjit.pulses.drift import Drift, fit_drift
from fastjit.pulses.groups import GroupProfiles, SubbandGroups
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.mean_subbands import MeanSubbands
from fastjit.pulses.patterns import Pattern
from fastjit.pulses.sweeps import Rowwise, Sweep, run_sweeps
from fastjit.reducers.smoothing import slow_variation
from fastjit.results.estimate import Estimate

_FEWEST_GROUPS = 5  # for a drift to be fitted to them
_LEAST_SNR = 5.0  # of a group, for its subbands to have shares
_MOST_MODULATION = 1.0  # of one subband against the others in a single pulse; any more is scintillation
_LEAST_EVOLUTION = 1e-4  # of the profile: a smaller difference between subbands is rounding
_MOST_SHAPES = 8  # in which a portrait differs across the band
_MOST_PASSES = 4
_SETTLED = 0.5  # of the drift's error: a portrait that was made with a drift this near needs no remaking
_ROUNDING = 1e-6  # of a profile's range: the noise that float32 gives to noiseless data


@dataclass(frozen=True)
class Scintillation:
    """How much each subband counts for in the TOA of the band's sum, as time goes on."""

    pulse_number: NDArray[np.float64]  # (time,)
    share: NDArray[np.float64]  # (time, subband), summing to 1; there is one time if the band is steady
    pattern: Pattern | None  # the change of shape that this makes; None if the profile is the same across the band
    drift: Drift  # without the false one that this makes

    def mean_over_band(self, values: NDArray[np.float64], pulse_number: NDArray[np.int64]) -> NDArray[np.float64]:
        """For each of some rows, the mean of (subband,) values as the band's sum weighs them."""
        return np.interp(pulse_number, self.pulse_number, self.share @ values)


def find_scintillation(groups: SubbandGroups, mean: MeanPulse) -> Scintillation | None:
    """`mean` need only be that of a sample of the rows. None if there is no pulse, or too little data to tell."""
    if mean.template is None or groups.cube.plan.groups < _FEWEST_GROUPS:
        return None
    for _ in range(_MOST_PASSES):
        fit = _PortraitFit.of(groups, mean)
        if fit.bright.sum() < _FEWEST_GROUPS:
            return None
        pulses = groups.cube.plan.group * groups.cube.plan.pulses_per_row
        steady = fit.steady_share
        smooth = slow_variation(fit.share, fit.share_variance, _MOST_MODULATION**2 / pulses * float(steady @ steady))
        if smooth is None:
            return Scintillation(np.zeros(1), fit.toa_share(steady[None]), None, groups.drift)

        share = smooth
        coefficients, shapes = fit.differences()
        drift = fit.refit_drift() if len(shapes) else groups.drift
        moved = np.ptp(drift.at(groups.centres) - groups.drift.at(groups.centres)) / np.ptp(groups.centres)
        if not isinstance(drift.estimate, Estimate) or moved <= _SETTLED * drift.estimate.error:
            break
        groups = dataclasses.replace(groups, drift=drift)

    time = groups.centres[fit.bright]
    pattern = None
    if len(shapes):
        amounts = _through_every_row(time, (share - steady) @ coefficients, groups.cube.pulse_number)
        pattern = Pattern(shapes.astype(np.float32), amounts, fit.brightness_filter.astype(np.float32))
    return Scintillation(time, fit.toa_share(share), pattern, drift)


@dataclass(frozen=True)
class _Projections:
    """(group, subband) arrays, 0 where zapped. Being linear in the data, they never lock on to noise."""

    amplitude: NDArray[np.float64]  # of the subband's template
    shift: NDArray[np.float64]  # the first-order TOA in cycles, times the amplitude
    variance: NDArray[np.float64]  # of the noise in one bin; infinite where zapped
    weight: NDArray[np.float64]  # in the band's sum; those of a group add up to 1


@dataclass(frozen=True)
class _PortraitFit:
    groups: SubbandGroups
    shape: NDArray[np.float64]  # (bin,): the band's template, less its mean
    portrait: NDArray[np.float64]  # (subband, bin), each with a mean of 0 and the same norm as that
    slopes: NDArray[np.float64]  # their derivatives
    noise: Noise
    fits: _Projections

    @classmethod
    def of(cls, groups: SubbandGroups, mean: MeanPulse) -> _PortraitFit:
        """A given portrait would miss what a wrong DM or this telescope's band does, so the data's own is used."""
        subbands = MeanSubbands.of(groups, mean, None)
        shape = mean.shape - mean.shape.mean()
        portrait = subbands.portrait - subbands.portrait.mean(axis=1, keepdims=True)
        portrait *= np.linalg.norm(shape) / np.linalg.norm(portrait, axis=1, keepdims=True)
        portrait[np.isnan(portrait[:, 0])] = shape
        slopes = shifted(portrait, derivative=1)
        sweep = Sweep(groups, functools.partial(_project, portrait, slopes, subbands.noise))
        (fits,) = run_sweeps(groups.cube.runner, [sweep])
        return cls(groups, shape, portrait, slopes, subbands.noise, fits.joined())

    @property
    def brightness_filter(self) -> NDArray[np.float64]:
        return self.shape / (self.shape @ self.shape)

    @functools.cached_property
    def bright(self) -> NDArray[np.bool_]:
        """(group,): whether each is bright enough for its subbands to have shares."""
        return self._brightness > _LEAST_SNR * np.sqrt(self._summed_variance)

    @property
    def share(self) -> NDArray[np.float64]:
        """(bright group, subband): how much of each subband's template is in a band's sum of brightness 1."""
        return (self.fits.weight * self.fits.amplitude)[self.bright] / self._brightness[self.bright, None]

    @property
    def share_variance(self) -> NDArray[np.float64]:
        """(bright group,), summed over the subbands."""
        return self._summed_variance[self.bright] / self._brightness[self.bright] ** 2

    @property
    def steady_share(self) -> NDArray[np.float64]:
        """(subband,): the same for the sum of all the groups."""
        return np.average(self.share, axis=0, weights=self._brightness[self.bright])

    def toa_share(self, share: NDArray[np.float64]) -> NDArray[np.float64]:
        """A subband moves the sum's TOA as far as its slope matches that of the sum."""
        pull = np.maximum(share * (self.slopes @ shifted(self.shape, derivative=1)), 1e-300)
        return pull / pull.sum(axis=1, keepdims=True)

    def differences(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """How the subbands differ from the band's template, as (subband, shape) amounts of (shape, bin) shapes."""
        difference = self.portrait - np.outer(self.portrait @ self.brightness_filter, self.shape)
        amounts, sizes, shapes = np.linalg.svd(difference, full_matrices=False)
        kept = min(int(np.sum(sizes > _LEAST_EVOLUTION * np.linalg.norm(self.portrait))), _MOST_SHAPES)
        return amounts[:, :kept] * sizes[:kept], shapes[:kept]

    def refit_drift(self) -> Drift:
        """From each group's likeliest TOA, in which every subband counts by its own error."""
        fits = self.fits
        earlier = self.groups.drift
        shift_weight = np.sum(self.slopes**2, axis=1) / fits.variance / self.noise.inflation(self.shape, 1) ** 2
        power = fits.amplitude**2 - np.where(np.isfinite(fits.variance), self._amplitude_variance, 0)
        information = shift_weight * power
        timed = self.bright & (information.sum(axis=1) > 0)
        total = information[timed].sum(axis=1)
        toa = np.sum(shift_weight * fits.amplitude * fits.shift, axis=1)[timed] / total
        snr = np.sqrt(np.sum(np.maximum(power, 0) / self._amplitude_variance, axis=1)[timed])

        # Each subband's template has the phase of the time when that subband was bright, so a group's TOA shows
        # only the drift since those times.
        time = self.groups.centres - earlier.pivot
        flux = np.maximum(fits.weight * fits.amplitude, 1e-300)
        template_time = time @ flux / flux.sum(axis=0)
        shown_time = time[timed] - information[timed] @ template_time / total + template_time.mean()
        drift = fit_drift(toa, total**-0.5, snr, shown_time + earlier.pivot, earlier)
        if not isinstance(drift.estimate, Estimate):
            return earlier
        return dataclasses.replace(drift, set_aside=earlier.set_aside)

    @functools.cached_property
    def _amplitude_variance(self) -> NDArray[np.float64]:
        return self.fits.variance / (self.shape @ self.shape) * self.noise.inflation(self.shape, 0) ** 2

    @functools.cached_property
    def _brightness(self) -> NDArray[np.float64]:
        """(group,), of the band's sum."""
        return (self.fits.weight * self.fits.amplitude) @ (self.portrait @ self.brightness_filter)

    @functools.cached_property
    def _summed_variance(self) -> NDArray[np.float64]:
        """(group,), of that brightness."""
        weight = self.fits.weight
        return np.sum(weight**2 * np.where(weight > 0, self._amplitude_variance, 0), axis=1)


def _project(
    portrait: NDArray[np.float64], slopes: NDArray[np.float64], noise: Noise, groups: GroupProfiles
) -> Rowwise[_Projections]:
    usable = np.isfinite(groups.profiles[..., 0])
    profiles = np.nan_to_num(groups.profiles)
    weight = np.where(usable, groups.weight, 0)
    least_variance = (_ROUNDING * np.ptp(profiles, axis=2).astype(np.float64)) ** 2
    projections = _Projections(
        amplitude=np.einsum("gsb,sb->gs", profiles, portrait) / np.sum(portrait**2, axis=1),
        shift=-np.einsum("gsb,sb->gs", profiles, slopes) / np.sum(slopes**2, axis=1),
        variance=np.where(usable, np.maximum(noise.window.variance(profiles), least_variance), np.inf),
        weight=weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300),
    )
    return Rowwise.of(projections)


def _through_every_row(
    time: NDArray[np.float64], values: NDArray[np.float64], pulse_number: NDArray[np.int64]
) -> NDArray[np.float32]:
    """(time, shape) values at each row. Straight lines would leave a false jitter at the rhythm of the groups."""
    from scipy.interpolate import CubicSpline  # slow to import, and most data never need it

    step = np.median(np.diff(time))
    within_reach = np.clip(pulse_number, time[0] - step, time[-1] + step)
    return CubicSpline(time, values, bc_type="natural")(within_reach).astype(np.float32)
