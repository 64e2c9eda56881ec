"""Fitting a TOA and a DM to each group."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.profiles.arrays import wrap
from fastjit.pulses.groups import GroupProfiles
from fastjit.pulses.mean_subbands import MeanSubbands
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.estimate import NO_PULSE, Unsupported
from fastjit.studies.dispersion.figures import dispersion
from fastjit.studies.dispersion.fit import DispersionFit, fit_dispersion, mean_offset
from fastjit.studies.dispersion.result import GroupDispersion
from fastjit.studies.study import Sweeping, Topic, study

_FEWEST_GROUPS = 4  # for a portrait made from the data to say anything of one group's DM
_ROUNDING = 1e-6  # of a profile's range: the noise that float32 gives to noiseless data


@study(GroupDispersion, Topic.BAND, [dispersion])
def measure_dispersion(pulses: Pulses) -> Sweeping[GroupDispersion | Unsupported]:
    delay = _unit_delays(pulses)
    if isinstance(delay, Unsupported):
        return delay
    fit = (yield from pulses.sweep_groups(functools.partial(_fit_groups, pulses.subbands, delay))).joined()
    offset, ratio = mean_offset(fit.dm, fit.dm_error)
    toa = fit.toa
    if not pulses.subbands.given:
        offset = Unsupported("a portrait made from the data takes up any steady DM offset; give one as --template")
        toa = wrap(toa + pulses.mean.offset)
    return GroupDispersion(
        mean_offset=offset, scatter_ratio=ratio, toa=toa, toa_error=fit.toa_error, dm=fit.dm, dm_error=fit.dm_error
    )


def _unit_delays(pulses: Pulses) -> NDArray[np.float64] | Unsupported:
    """(subband,): the cycles by which one unit of DM delays each."""
    plan = pulses.plan
    observation = pulses.observation
    if pulses.mean.template is None:
        return NO_PULSE
    if plan.subbands < 2:
        return Unsupported("there is only one subband")
    if plan.frequency is None or observation.period is None:
        return Unsupported("the frequencies or the period are not known")
    if plan.groups < _FEWEST_GROUPS and not pulses.subbands.given:
        return Unsupported(f"it needs a portrait as --template, or {_FEWEST_GROUPS} groups to make one from")
    reference = observation.header.reference_frequency or float(plan.subband_means(plan.frequency).mean())
    seconds = dispersion_delay(1.0, plan.frequency, reference)
    return plan.subband_means(seconds / (observation.period * observation.header.gate))


def _fit_groups(subbands: MeanSubbands, delay: NDArray[np.float64], groups: GroupProfiles) -> Rowwise[DispersionFit]:
    least_variance = (_ROUNDING * np.ptp(groups.profiles, axis=2).astype(float)) ** 2
    variance = np.maximum(subbands.noise.window.variance(groups.profiles), least_variance)
    return Rowwise.of(fit_dispersion(groups.profiles, variance, subbands.portrait, delay, subbands.noise.colour))
