"""Timing every group in every subband."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.profiles.template import Template
from fastjit.profiles.toa import time_aligned
from fastjit.pulses.groups import GroupProfiles
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.subbands.far_toas import are_far
from fastjit.studies.subbands.residuals import steadied_errors, subband_residuals
from fastjit.studies.subbands.result import SubbandToas, Table
from fastjit.wording import counted


@dataclass(frozen=True)
class _Fits:
    toa: Table
    toa_error: Table
    radiometer_error: Table
    snr: Table
    noise: Table
    weight: Table


@dataclass(frozen=True)
class _Templates:
    """One for each subband."""

    templates: list[Template | None]
    offsets: NDArray[np.float64]  # cycles from the band's template, so that all the TOAs share its phase
    given: bool

    @classmethod
    def of(cls, pulses: Pulses) -> "_Templates | None":
        """None if the band's template serves them all: the user chose it, or the profile is the same everywhere."""
        subbands = pulses.subbands
        template = pulses.mean.template
        if subbands.given:
            return cls(list(subbands.given), np.zeros(len(subbands.given)), given=True)
        if template is None or not template.is_from_data or not subbands.evolves:
            return None
        templates = [
            dataclasses.replace(template, profile=profile) if np.isfinite(profile[0]) else None
            for profile in subbands.portrait
        ]
        return cls(templates, time_aligned(subbands.portrait, template, None).toa, given=False)


@study(SubbandToas, Topic.BAND)
def time_subbands(pulses: Pulses) -> Sweeping[SubbandToas]:
    mean = dataclasses.replace(pulses.mean, noise=pulses.subbands.noise)
    all_weight = pulses.cube.row_weight.sum()
    swept = yield from pulses.sweep_groups(functools.partial(_time_groups, mean, _Templates.of(pulses), all_weight))
    fits = swept.joined()

    residuals = subband_residuals(fits.toa, fits.snr >= mean.least_snr)
    steady_error = steadied_errors(fits.radiometer_error, fits.noise, fits.weight, int(mean.noise.window.mask.sum()))
    return SubbandToas(
        group_pulses=pulses.plan.group * pulses.pulses_per_row,
        frequency=pulses.plan.subband_frequency,
        group_pulse_number=pulses.groups.centres,
        group_rows=pulses.groups.rows,
        toa=fits.toa,
        toa_error=fits.toa_error,
        radiometer_error=fits.radiometer_error,
        snr=fits.snr,
        profile=pulses.subbands.profile,
        portrait=pulses.subbands.portrait,
        residuals=residuals,
        steady_error=steady_error,
        warnings=tuple(_warnings(pulses, mean, fits.snr, residuals, steady_error)),
    )


def _time_groups(mean: MeanPulse, own: _Templates | None, all_weight: float, groups: GroupProfiles) -> Rowwise[_Fits]:
    share = groups.weight / all_weight
    if own is None:
        pairs = [mean.time(groups.profiles, share)]
    else:
        means = [dataclasses.replace(mean, template=template) for template in own.templates]
        pairs = [one.time(groups.profiles[:, [index]], share[:, [index]]) for index, one in enumerate(means)]
    toa_error = np.hstack([fit.toa_error for fit, _ in pairs])
    if own and not own.given:  # timing software will be given the errors of the band's template, misfit and all
        toa_error = mean.time(groups.profiles, share)[0].toa_error
    fits = _Fits(
        toa=wrap(np.hstack([fit.toa for fit, _ in pairs]) + (own.offsets if own else 0)),
        toa_error=toa_error,
        radiometer_error=np.hstack([radiometer.toa_error for _, radiometer in pairs]),
        snr=np.hstack([radiometer.snr for _, radiometer in pairs]),
        noise=np.hstack([radiometer.noise for _, radiometer in pairs]),
        weight=groups.weight,
    )
    return Rowwise.of(fits)


def _warnings(pulses: Pulses, mean: MeanPulse, snr: Table, residuals: Table, error: Table) -> Iterator[str]:
    plan = pulses.plan
    fate = "are set aside from the correlations and the noise model."
    if left_over := pulses.observation.pulses % plan.group:
        yield f"The subband TOAs leave out the last {counted(left_over, 'row')}, too few for a group of {plan.group}."
    if far := int(np.sum((snr >= mean.least_snr) & np.isnan(residuals))):
        yield f"{far} of {snr.size} subband TOAs are far from the rest, as if on an interpulse, and {fate}"
    if plan.subbands > 1 and (faint := int(np.sum(snr < mean.least_snr))):
        yield f"{faint} of {snr.size} subband TOAs are below S/N {mean.least_snr:.2g} and {fate}"
    if far := int(are_far(residuals, error).sum()):
        yield (
            f"{far} of {snr.size} subband TOAs lie far from the rest, on another component or on interference. They "
            "are left out of EFAC, EQUAD, ECORR and the subbands' jitter, so leave them out of a timing fit too."
        )
