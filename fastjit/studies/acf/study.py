"""Comparing the two ACFs, and measuring each row's own."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sampling import sampling_variance
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.results.estimate import NO_PULSE, Estimate, Unsupported, withdrawn
from fastjit.studies.acf.figures import autocorrelations
from fastjit.studies.acf.result import AcfComparison
from fastjit.studies.acf.widths import compare_widths, jitter_parameter, pulse_widths
from fastjit.studies.study import Sweeping, Topic, study

_MOST_BLURRING = 0.2  # the sampling's share of the square of a pulse's width, at which f is a tenth too low
_UNRESOLVED = (
    "The pulse is barely wider than a bin. How far its TOAs follow a shift then depends on where it lies in the bin, "
    "so the jitter of these TOAs may differ from the pulsar's by tens of per cent."
)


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
            warnings=(_UNRESOLVED,) if _is_blurred(pulses, wide[0]) else (),
        )


def _jitter_parameter(pulses: Pulses, narrow: NDArray[np.float64], wide: NDArray[np.float64]) -> Estimate | Unsupported:
    if pulses.mean.template is None:
        return NO_PULSE
    if pulses.pulses_per_row > 1:
        return Unsupported(f"each row averages {pulses.pulses_per_row:.0f} pulses, so no single pulse's ACF is seen")
    if pulses.veto is not None:
        return pulses.veto
    found = jitter_parameter(narrow, wide, pulses.mean.rows)
    if _is_blurred(pulses, wide[0]) or (found and _is_blurred(pulses, narrow[0])):
        return withdrawn("the sampling does not resolve the pulse, and widens its ACF")
    return found


def _is_blurred(pulses: Pulses, mean_square_lag: float) -> bool:
    square_width = mean_square_lag / 2  # of the pulse, which its ACF doubles
    blurred = sampling_variance(pulses.observation) > _MOST_BLURRING * square_width > 0
    return bool(blurred and pulses.mean.template is not None)


def _row_widths(noise: Noise, stretch: Stretch) -> Rowwise[NDArray[np.float64]]:
    return Rowwise.of(pulse_widths(stretch.profiles, stretch.variance, noise))
