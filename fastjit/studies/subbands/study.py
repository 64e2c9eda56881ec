"""Timing every group in every subband."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastjit.pulses.groups import GroupProfiles
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.mean_subbands import MeanSubbands
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.subbands.residuals import steadied_errors, subband_residuals
from fastjit.studies.subbands.result import SubbandToas, Table
from fastjit.studies.toas.strays import stray_warnings
from fastjit.wording import counted


@dataclass(frozen=True)
class _Fits:
    toa: Table
    toa_error: Table
    radiometer_error: Table
    snr: Table
    noise: Table
    weight: Table


@study(SubbandToas, Topic.BAND)
def time_subbands(pulses: Pulses) -> Sweeping[SubbandToas]:
    mean = dataclasses.replace(pulses.mean, noise=pulses.subbands.noise)
    time_groups = functools.partial(_time_groups, mean, pulses.subbands, pulses.cube.row_weight.sum())
    fits = (yield from pulses.sweep_groups(time_groups)).joined()

    residuals = subband_residuals(fits.toa, fits.snr >= mean.least_snr)
    off_pulse_bins = int(mean.noise.window.mask.sum())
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
        steady_error=steadied_errors(fits.radiometer_error, fits.noise, fits.weight, off_pulse_bins),
        warnings=tuple(_warnings(pulses, mean, fits.snr, residuals)),
    )


def _time_groups(mean: MeanPulse, subbands: MeanSubbands, all_weight: float, groups: GroupProfiles) -> Rowwise[_Fits]:
    if subbands.given:
        means = [dataclasses.replace(mean, template=template) for template in subbands.given]
        pairs = [own.time(groups.profiles[:, [index]], 0) for index, own in enumerate(means)]
    else:
        pairs = [mean.time(groups.profiles, groups.weight / all_weight)]
    fits = _Fits(
        toa=np.hstack([fit.toa for fit, _ in pairs]),
        toa_error=np.hstack([fit.toa_error for fit, _ in pairs]),
        radiometer_error=np.hstack([radiometer.toa_error for _, radiometer in pairs]),
        snr=np.hstack([radiometer.snr for _, radiometer in pairs]),
        noise=np.hstack([radiometer.noise for _, radiometer in pairs]),
        weight=groups.weight,
    )
    return Rowwise.of(fits)


def _warnings(pulses: Pulses, mean: MeanPulse, snr: Table, residuals: Table) -> Iterator[str]:
    plan = pulses.plan
    fate = "are set aside from the correlations and the noise model."
    if left_over := pulses.observation.pulses % plan.group:
        yield f"The subband TOAs leave out the last {counted(left_over, 'row')}, too few for a group of {plan.group}."
    if far := int(np.sum((snr >= mean.least_snr) & np.isnan(residuals))):
        yield f"{far} of {snr.size} subband TOAs are far from the rest, as if on an interpulse, and {fate}"
    if plan.subbands > 1 and (faint := int(np.sum(snr < mean.least_snr))):
        yield f"{faint} of {snr.size} subband TOAs are below S/N {mean.least_snr:.2g} and {fate}"
    yield from stray_warnings(residuals[np.isfinite(residuals)], "subband TOAs, behind EFAC, EQUAD and ECORR,", mean)
