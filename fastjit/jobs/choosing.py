"""Checking what the user chose for an analysis, and loading the template that they named."""

from typing import Any

from fastjit.engine.plan import Plan
from fastjit.jobs.portraits import load_portrait
from fastjit.jobs.templates import load_template
from fastjit.profiles.on_pulse import OnPulse, PhaseRanges
from fastjit.pulses.choices import Choices
from fastjit.studies.arrival.study import check_width


def make_choices(
    plan: Plan,
    template: Any,
    *,
    exclude_rfi: bool = False,
    arrival_bins: float | None = None,
    on_pulse: PhaseRanges | None = None,
) -> Choices:
    observation = plan.observation
    check_width(observation.name, arrival_bins, observation.bins)
    ranges = OnPulse.of(observation.name, on_pulse, observation.bins)
    given = None
    portrait = None
    if template is not None:
        given = load_template(template, observation.bins, observation.header.gate)
        portrait = load_portrait(template, given, plan)
    return Choices(given, portrait, bool(exclude_rfi), arrival_bins and float(arrival_bins), ranges)
