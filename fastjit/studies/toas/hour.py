"""From the jitter of one pulse to that of an hour's TOA, which is how timing arrays quote it."""

import dataclasses
import math

from fastjit.formats.core.observation import Observation
from fastjit.model.expected import HOUR
from fastjit.results.estimate import Estimate, Kind, Unsupported


def in_one_hour(per_pulse: Estimate | Unsupported, observation: Observation) -> Estimate | Unsupported:
    """Cycles to seconds. An upper limit is converted too."""
    if isinstance(per_pulse, Unsupported) and per_pulse.kind is not Kind.NONE_FOUND:
        return per_pulse
    if observation.period is None:
        return Unsupported("the period is not known; give --period")
    factor = observation.header.gate * observation.period * math.sqrt(observation.period / HOUR)
    if isinstance(per_pulse, Estimate):
        return per_pulse.scaled(factor)
    limit = per_pulse.upper_limit and per_pulse.upper_limit * factor
    return dataclasses.replace(per_pulse, reason="no jitter stands above the radiometer noise", upper_limit=limit)
