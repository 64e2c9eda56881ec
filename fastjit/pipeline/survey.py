"""Guessing the drift and a template from a few rows, since the pass needs them before it has read the rest."""

import numpy as np

from fastjit.analysis.alignment import Alignment, align
from fastjit.analysis.drift import Drift
from fastjit.analysis.estimate import Unsupported
from fastjit.analysis.offpulse import feature_width
from fastjit.analysis.template import Template
from fastjit.analysis.toa import time_aligned
from fastjit.formats.cube import cut
from fastjit.pipeline.band import MeanPulse
from fastjit.pipeline.cube_pass import Guess, block_tasks
from fastjit.pipeline.pieces import joined
from fastjit.pipeline.plan import Plan
from fastjit.pipeline.runner import Runner

_SMEAR = 0.02  # of the pulse's edge; a group that is blurred by less keeps its TOA's variance to about 1%
_MISMATCH = 0.05


def survey(plan: Plan, given: Template | None, runner: Runner) -> tuple[Guess, Alignment | None]:
    """The guess, and the alignment behind it unless every row that was read is zapped."""
    number, size = plan.observation.rows.pulse_number, plan.blocks[0].stop
    blocks = [block for run in plan.survey for block in cut(run, size)]
    pieces = tuple(runner.stream("Surveying", block_tasks(plan, blocks)))
    usable = joined("row_weight", pieces) > 0
    drift, template, alignment = Drift(0.0, number.mean(), Unsupported("no row was read")), given, None
    if usable.any():
        surveyed = np.concatenate([number[block] for block in blocks])
        with runner.timing("Solving"):
            alignment = align(joined("band", pieces)[usable], surveyed[usable], number.mean(), given)
        drift, template = alignment.drift, alignment.template
    return Guess(drift, template if plan.per_channel else None), alignment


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
    return plan.subbands == 1 or blur <= _SMEAR * feature_width(mean.template.profile)
