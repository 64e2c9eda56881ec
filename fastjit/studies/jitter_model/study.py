"""Summing the moments of the pulses, and fitting the model to them."""

import functools

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.results.estimate import NO_PULSE, Unsupported
from fastjit.studies.jitter_model.figures import findings, model
from fastjit.studies.jitter_model.fit import solve_model
from fastjit.studies.jitter_model.result import ModelFit
from fastjit.studies.jitter_model.smoothing import SampleSums, Smoothing
from fastjit.studies.study import Sweeping, Topic, study


@study(ModelFit, Topic.JITTER, [model], findings)
def fit_model(pulses: Pulses) -> Sweeping[ModelFit | Unsupported]:
    smoothing = Smoothing.over(pulses.mean.shape, pulses.mean.noise)
    if smoothing is None:
        return NO_PULSE
    if pulses.veto is not None:
        return pulses.veto
    sums = yield from pulses.sweep(functools.partial(_summarise, smoothing))
    return solve_model(smoothing, sums, pulses.pulses_per_row, pulses.observation.period)


def _summarise(smoothing: Smoothing, stretch: Stretch) -> SampleSums:
    return smoothing.summarise(stretch.profiles, stretch.variance, stretch.segment)
