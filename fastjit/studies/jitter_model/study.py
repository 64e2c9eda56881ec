"""Summing the moments of the pulses, and fitting the model to them."""

import functools

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.results.estimate import NO_PULSE, Unsupported
from fastjit.studies.jitter_model.figures import findings, model
from fastjit.studies.jitter_model.fit import solve_model
from fastjit.studies.jitter_model.probes import Probes, ProbeSums
from fastjit.studies.jitter_model.result import ModelFit
from fastjit.studies.study import Sweeping, Topic, study


@study(ModelFit, Topic.JITTER, [model], findings)
def fit_model(pulses: Pulses) -> Sweeping[ModelFit | Unsupported]:
    probes = Probes.over(pulses.mean.shape, pulses.mean.noise)
    if probes is None:
        return NO_PULSE
    if pulses.veto is not None:
        return pulses.veto
    sums = yield from pulses.sweep(functools.partial(_summarise, probes))
    return solve_model(probes, sums, pulses.pulses_per_row, pulses.observation.period)


def _summarise(probes: Probes, stretch: Stretch) -> ProbeSums:
    return probes.summarise(stretch.profiles, stretch.variance, stretch.segment)
