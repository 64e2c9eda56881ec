"""The survey and the pass over the cube, with the channels that hold interference found and perhaps left out."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.channel_sums import ChannelSums
from fastjit.engine.checkpoints import Checkpoint
from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner, task
from fastjit.formats.core.cube import cut, length
from fastjit.pulses.alignment import Alignment
from fastjit.pulses.choices import Choices
from fastjit.pulses.summed_cube import Provisional, SummedCube
from fastjit.pulses.survey import survey

_MOST_SURVEYED = 0.25  # of the rows; if the survey takes more, screening them first could not save enough


@dataclass(frozen=True)
class Screened:
    cube: SummedCube
    alignment: Alignment | None  # the survey's, if it was made from the channels that the cube holds
    channel_score: NDArray[np.float64]  # (channel,): above 1 for interference


def read_and_screen(plan: Plan, choices: Choices, runner: Runner, scratch: Path | None) -> Screened:
    """The cube is read again only to leave out a channel that the surveyed rows did not show to be bad."""
    surveyed = survey(plan, choices, runner)
    plan = surveyed.plan
    early_score = np.full(length(plan.channels), np.nan)
    if choices.exclude_rfi and sum(map(length, plan.survey)) <= _MOST_SURVEYED * plan.observation.pulses:
        early_score = _score_surveyed_rows(plan, surveyed.provisional, runner)
        if (early_score > 1).any():
            surveyed = survey(_without(plan, early_score), choices, runner)

    provisional = surveyed.provisional
    cube = SummedCube.read(surveyed.plan, runner, provisional, scratch)
    late_score = _score(plan, provisional, runner, cube.checkpoints)
    score = np.where(early_score > 1, early_score, late_score)
    if not (provisional and choices.exclude_rfi and (late_score > 1).any()):
        return Screened(cube, surveyed.alignment, score)
    provisional = dataclasses.replace(provisional, channel_search=None)
    return Screened(SummedCube.read(_without(cube.plan, score), runner, provisional, scratch), None, score)


def _without(plan: Plan, score: NDArray[np.float64]) -> Plan:
    return dataclasses.replace(plan, left_out_channels=tuple(np.flatnonzero(score > 1).tolist()))


def _score_surveyed_rows(plan: Plan, provisional: Provisional | None, runner: Runner) -> NDArray[np.float64]:
    checkpoints = []
    if provisional and provisional.channel_search:
        blocks = [block for run in plan.survey for block in cut(run, length(plan.blocks[0]))]
        delay = provisional.drift.at(plan.observation.rows.pulse_number)
        whole_band = dataclasses.replace(plan, subbands=1)
        checkpoints = block_tasks(whole_band, blocks, delay, window=provisional.channel_search.window)
    return _score(plan, provisional, runner, checkpoints)


def _score(plan: Plan, provisional: Provisional | None, runner: Runner, checkpoints: list[Any]) -> NDArray[np.float64]:
    channels = length(plan.channels)
    if not (provisional and provisional.channel_search):
        return np.full(channels, np.nan)
    tasks = [task(_channel_sums, checkpoint) for checkpoint in checkpoints]
    return provisional.channel_search.score(runner.stream("Screening channels", tasks), channels)


def _channel_sums(checkpoint: Checkpoint) -> ChannelSums:
    sums = checkpoint.sums
    return ChannelSums(sums.window_parts, sums.window_total, sums.window_rows, sums.window_levels)
