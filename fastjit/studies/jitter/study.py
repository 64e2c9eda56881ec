"""The jitter per pulse, and in an hour."""

from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, as_phase, finding
from fastjit.figures.source import Source
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.components.result import Decomposition
from fastjit.studies.jitter.limit import large_n_limit
from fastjit.studies.jitter.result import Jitter
from fastjit.studies.study import Topic, study
from fastjit.studies.toas.result import PulseToas

_HOUR = 3600


def _findings(source: Source) -> Iterator[Finding]:
    jitter = source.of(Jitter)
    sentence = "The jitter is {value} per pulse."
    if jitter.radiometer:
        sentence += f" Radiometer noise adds {as_phase(jitter.radiometer, source.observation.cycle)}."
    yield finding(source, Jitter.per_pulse, sentence)
    if jitter.per_pulse:
        yield finding(source, Jitter.one_hour)


@study(Jitter, Topic.JITTER, findings=_findings)
def measure_jitter(pulses: Pulses, toas: PulseToas, components: Decomposition) -> Jitter:
    per_pulse, radiometer, block = large_n_limit(
        toas, components, pulses.pulse_number, pulses.pulses_per_row, pulses.mean
    )
    if pulses.veto is not None:
        return Jitter(per_pulse=pulses.veto, one_hour=pulses.veto, radiometer=radiometer, block=block)
    return Jitter(per_pulse=per_pulse, one_hour=_in_one_hour(per_pulse, pulses), radiometer=radiometer, block=block)


def _in_one_hour(per_pulse: Estimate | Unsupported, pulses: Pulses) -> Estimate | Unsupported:
    period = pulses.observation.period
    if isinstance(per_pulse, Unsupported):
        return Unsupported("the jitter per pulse is not measured")
    if period is None:
        return Unsupported("the period is not known; give --period")
    return per_pulse.scaled(pulses.observation.header.gate * period * np.sqrt(period / _HOUR))
