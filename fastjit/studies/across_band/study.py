"""Comparing the TOAs of the subbands."""

import dataclasses

import numpy as np

from fastjit.pulses.pulses import Pulses
from fastjit.reducers.pairs import PairMoments
from fastjit.studies.across_band import figures
from fastjit.studies.across_band.correlation import weakest_correlation
from fastjit.studies.across_band.decorrelation import jitter_across_band
from fastjit.studies.across_band.result import SubbandComparison
from fastjit.studies.study import Topic, study
from fastjit.studies.subbands.result import SubbandToas


@study(SubbandComparison, Topic.BAND, [figures.correlations, figures.jitter], figures.findings)
def compare_subbands(pulses: Pulses, subbands: SubbandToas) -> SubbandComparison:
    residuals = subbands.residuals
    if pulses.veto is not None:
        residuals = np.full(residuals.shape, np.nan)
    moments = PairMoments.of(residuals)
    across = jitter_across_band(residuals, subbands.steady_error, subbands.frequency)
    to_one_pulse = np.sqrt(subbands.group_pulses)
    found = SubbandComparison(
        weakest_correlation=weakest_correlation(residuals, moments),
        decorrelation=across.decorrelation,
        index=across.index,
        rank_two=across.rank_two,
        second_frequency=subbands.frequency,
        correlation=moments.correlation,
        corrected_correlation=across.correlation,
        jitter=across.jitter * to_one_pulse,
        jitter_error=across.jitter_error * to_one_pulse,
    )
    if (veto := pulses.veto) is not None:
        return dataclasses.replace(found, weakest_correlation=veto, decorrelation=veto, index=veto, rank_two=veto)
    return found
