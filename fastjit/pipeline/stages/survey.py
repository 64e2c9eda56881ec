"""Guessing the drift and a template from a few rows, since the pass needs them before it has read the rest."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.cube_pass import Guess, block_tasks
from fastjit.engine.pieces import joined
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.formats.core.cube import cut, length
from fastjit.pipeline.stages.interference import score_channels
from fastjit.profiles.offpulse import feature_width
from fastjit.profiles.template import Template
from fastjit.profiles.toa import time_aligned
from fastjit.pulses.alignment import Alignment, align, remove_drift
from fastjit.pulses.drift import Drift
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.straddling import better_row_start
from fastjit.results.estimate import Unsupported

_SMEAR = 0.02  # of the pulse's edge; a group that is blurred by less keeps its TOA's variance to about 1%
_MISMATCH = 0.05


@dataclass(frozen=True)
class Survey:
    plan: Plan  # with its rows cut again, if their edge cut the pulse
    guess: Guess | None  # None if the pass needs none
    alignment: Alignment | None  # None if no row was read, or every one is zapped
    channel_score: NDArray[np.float64]  # (channel,): above 1 for interference


def survey(plan: Plan, given: Template | None, runner: Runner) -> Survey:
    observation = plan.observation
    number, size = plan.observation.rows.pulse_number, plan.blocks[0].stop
    drift, template, alignment = Drift(0.0, number.mean(), Unsupported("no row was read")), given, None
    score, needed = np.full(length(plan.channels), np.nan), plan.subbands > 1 or plan.per_channel
    blocks = [block for run in plan.survey for block in cut(run, size)]
    pieces = tuple(runner.stream("Surveying", block_tasks(plan, blocks)))
    usable = joined("row_weight", pieces) > 0
    if usable.any():
        band, surveyed = joined("band", pieces)[usable], np.concatenate([number[block] for block in blocks])[usable]
        if observation.can_be_cut_again and not observation.row_start and (start := better_row_start(band, surveyed)):
            return survey(
                dataclasses.replace(plan, observation=dataclasses.replace(observation, row_start=start)), given, runner
            )
        with runner.timing("Solving"):
            alignment = align(band, surveyed, number.mean(), given)
        drift, template = alignment.drift, alignment.template
        if not plan.left_out_channels:
            score = score_channels(plan, drift, remove_drift(band, surveyed, drift), runner)
    return Survey(plan, Guess(drift, template if plan.per_channel else None) if needed else None, alignment, score)


def is_good(guess: Guess, mean: MeanPulse, plan: Plan) -> bool:
    """Whether the guess blurred no group and timed the channels with a fair template."""
    if mean.template is None:
        return True
    if plan.per_channel:
        mismatch = time_aligned(guess.template.profile, mean.template, None).mismatch if guess.template else 1
        if not mismatch < _MISMATCH:
            return False
    groups = plan.observation.rows.pulse_number[: plan.groups * plan.group].reshape(-1, plan.group)
    blur = abs(mean.drift.rate - guess.drift.rate) * groups.std(axis=1).max()
    return plan.subbands == 1 or bool(blur <= _SMEAR * feature_width(mean.template.profile))
