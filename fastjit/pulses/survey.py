"""A first look at a few rows, since the pass over the cube needs a drift and a template before it has read the rest."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.formats.core.cube import cut, length
from fastjit.profiles.offpulse import feature_width
from fastjit.profiles.toa import time_aligned
from fastjit.pulses.alignment import Alignment, align, remove_drift
from fastjit.pulses.choices import Choices
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference.channels import FEWEST_CHANNELS, ChannelSearch
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.straddling import better_row_start
from fastjit.pulses.summed_cube import Provisional
from fastjit.results.estimate import Unsupported

_MOST_BLUR = 0.02  # of the pulse's edge; a group that is blurred by less keeps its TOA's variance to about 1%
_MOST_MISMATCH = 0.05  # a template that is this far from the final one loses a twentieth of the S/N


@dataclass(frozen=True)
class Survey:
    plan: Plan  # with its rows cut again, if their edge cut the pulse
    provisional: Provisional | None  # None if the pass needs none
    alignment: Alignment | None  # None if none was needed, or every surveyed row is zapped


def survey(plan: Plan, choices: Choices, runner: Runner) -> Survey:
    observation = plan.observation
    pivot = observation.rows.pulse_number.mean()
    band, pulse_number = read_rows(plan, plan.survey, runner, "Surveying")

    may_cut_again = observation.can_be_cut_again and not observation.row_start
    if may_cut_again and (start := better_row_start(band, pulse_number)):
        cut_again = dataclasses.replace(observation, row_start=start)
        return survey(dataclasses.replace(plan, observation=cut_again), choices, runner)

    searches_channels = length(plan.channels) >= FEWEST_CHANNELS
    if not (plan.subbands > 1 or plan.per_channel or searches_channels):
        return Survey(plan, None, None)

    alignment = None
    search = None
    with runner.timing("Solving"):
        if len(band):
            alignment = align(band, pulse_number, pivot, choices.template, choices.window)
        if alignment and searches_channels:
            quiet = QuietBins.of(remove_drift(band, pulse_number, alignment.drift), choices.window)
            search = ChannelSearch.of(quiet, observation.pulses, length(plan.channels))

    drift = alignment.drift if alignment else Drift(0.0, pivot, Unsupported("no row was read"))
    template = alignment.template if alignment else choices.template
    provisional = Provisional(drift, template if plan.per_channel else None, choices.portrait, search)
    return Survey(plan, provisional, alignment)


def read_rows(
    plan: Plan, runs: list[slice], runner: Runner, stage: str
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """The (row, bin) band sums and the pulse numbers of those rows of some runs that are not zapped."""
    blocks = [block for run in runs for block in cut(run, length(plan.blocks[0]))]
    sums = [checkpoint.sums for checkpoint in runner.stream(stage, block_tasks(plan, blocks))]
    usable = np.concatenate([own.row_weight for own in sums]) > 0
    band = np.concatenate([own.band for own in sums])
    pulse_number = np.concatenate([plan.observation.rows.pulse_number[block] for block in blocks])
    return band[usable], pulse_number[usable]


def served_well(provisional: Provisional, mean: MeanPulse, plan: Plan) -> bool:
    """Whether the provisional drift blurred no group, and the channels were timed with a fair template."""
    if mean.template is None:
        return True
    if plan.per_channel:
        if provisional.template is None:
            return False
        if not time_aligned(provisional.template.profile, mean.template, None).mismatch < _MOST_MISMATCH:
            return False
    if plan.subbands == 1:
        return True
    groups = plan.observation.rows.pulse_number[: plan.groups * plan.group].reshape(-1, plan.group)
    blur = (mean.drift.at(groups) - provisional.drift.at(groups)).std(axis=1).max()
    return bool(blur <= _MOST_BLUR * feature_width(mean.template.profile))
