"""Comparing the two ACFs, and measuring each row's own."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.estimate import NO_PULSE, Estimate, Unsupported
from fastjit.studies.acf.figures import autocorrelations
from fastjit.studies.acf.result import AcfComparison
from fastjit.studies.acf.widths import compare_widths, jitter_parameter, pulse_widths
from fastjit.studies.study import Sweeping, Topic, study


@study(AcfComparison, Topic.JITTER, [autocorrelations])
def compare_acfs(pulses: Pulses) -> Sweeping[AcfComparison]:
    row_widths = yield from pulses.sweep(functools.partial(_row_widths, pulses.mean.noise))
    single, average, lags, narrow, wide = compare_widths(pulses.sums, pulses.mean.noise)
    bins = pulses.observation.bins
    with np.errstate(invalid="ignore", divide="ignore"):
        return AcfComparison(
            jitter_parameter=_jitter_parameter(pulses, narrow, wide),
            single_width=float(np.sqrt(narrow[0])),
            average_width=float(np.sqrt(wide[0])),
            largest_lag=(lags - 1) / bins,
            lag=np.arange(len(single)) / bins,
            single=single,
            average=average,
            row_width=pulses.with_zapped(row_widths.joined()),
            lags=lags,
        )


def _jitter_parameter(pulses: Pulses, narrow: NDArray[np.float64], wide: NDArray[np.float64]) -> Estimate | Unsupported:
    if pulses.mean.template is None:
        return NO_PULSE
    if pulses.pulses_per_row > 1:
        return Unsupported(f"each row averages {pulses.pulses_per_row:.0f} pulses, so no single pulse's ACF is seen")
    if pulses.veto is not None:
        return pulses.veto
    return jitter_parameter(narrow, wide, pulses.mean.rows)


def _row_widths(noise: Noise, stretch: Stretch) -> Rowwise[NDArray[np.float64]]:
    return Rowwise.of(pulse_widths(stretch.profiles, stretch.variance, noise))
