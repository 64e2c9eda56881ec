"""Comparing the TOAs of the subbands."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.reducers.pairs import PairMoments
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.across_band import figures
from fastjit.studies.across_band.correlation import weakest_correlation
from fastjit.studies.across_band.decorrelation import jitter_across_band
from fastjit.studies.across_band.result import JitterAtFrequency, SubbandComparison
from fastjit.studies.study import Topic, study
from fastjit.studies.subbands.result import SubbandToas
from fastjit.studies.toas.hour import in_one_hour


@study(SubbandComparison, Topic.BAND, [figures.correlations, figures.jitter], figures.findings)
def compare_subbands(pulses: Pulses, subbands: SubbandToas) -> SubbandComparison:
    residuals = subbands.residuals
    if pulses.veto is not None:
        residuals = np.full(residuals.shape, np.nan)
    moments = PairMoments.of(residuals)
    across = jitter_across_band(residuals, subbands.steady_error, subbands.frequency)
    jitter, error, limit = np.sqrt(subbands.group_pulses) * np.array(
        [across.jitter, across.jitter_error, across.upper_limit]
    )
    found = SubbandComparison(
        weakest_correlation=weakest_correlation(residuals, moments),
        decorrelation=across.decorrelation,
        index=across.index,
        rank_two=across.rank_two,
        second_frequency=subbands.frequency,
        correlation=moments.correlation,
        corrected_correlation=across.correlation,
        jitter=jitter,
        jitter_error=error,
        jitter_limit=limit,
        by_frequency=tuple(_table(pulses, jitter, error, limit)),
    )
    if (veto := pulses.veto) is not None:
        return dataclasses.replace(found, weakest_correlation=veto, decorrelation=veto, index=veto, rank_two=veto)
    return found


def _table(
    pulses: Pulses, jitter: NDArray[np.float64], error: NDArray[np.float64], limit: NDArray[np.float64]
) -> Iterator[JitterAtFrequency]:
    """From (subband,) cycles per pulse. A subband with too few TOAs has no line."""
    frequency = pulses.plan.subband_frequency
    if frequency is None or len(frequency) < 2 or pulses.observation.period is None:
        return
    for subband in np.flatnonzero(np.isfinite(jitter) | np.isfinite(limit)):
        per_pulse: Estimate | Unsupported = Estimate(jitter[subband], error[subband])
        if np.isnan(jitter[subband]):
            per_pulse = none_found("it is not significant", upper_limit=limit[subband])
        one_hour = in_one_hour(per_pulse, pulses.observation)
        upper_limit = one_hour.upper_limit if isinstance(one_hour, Unsupported) else None
        yield JitterAtFrequency(frequency=frequency[subband], one_hour=one_hour, upper_limit=upper_limit)
