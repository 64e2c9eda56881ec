"""What the pass over the cube left, and the ways to run tasks over it."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.checkpoints import Checkpoint, Cost
from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner, task
from fastjit.formats.core.cube import length
from fastjit.profiles.portrait import ChannelTemplates, Portrait
from fastjit.profiles.template import Template
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference.channels import ChannelSearch
from fastjit.pulses.interference.ripple import Ripple
from fastjit.pulses.patterns import Pattern

READING = "Reading the cube"


@dataclass(frozen=True)
class Provisional:
    """The drift and template that the pass works with, since it cannot wait for the final ones."""

    drift: Drift
    template: Template | None  # None if no channel is to be timed
    portrait: Portrait | None = None  # which then times them in the template's place
    channel_search: ChannelSearch | None = None  # None if the channels are not to be searched for interference

    def channel_templates(self, plan: Plan) -> ChannelTemplates | None:
        if self.template is None:
            return None
        if self.portrait and plan.frequency is not None:
            return self.portrait.for_channels(plan.frequency)
        return [(slice(0, length(plan.channels)), self.template)]


@dataclass(frozen=True)
class SummedCube:
    plan: Plan
    runner: Runner
    provisional: Provisional | None  # None if the pass only summed the band
    checkpoints: list[Any]  # one for each block, wherever it is
    row_weight: NDArray[np.float64]  # (row,), 0 where zapped
    row_level: NDArray[np.float64]  # (row,): the mean over the bins, which the band sums lack
    profiles: int  # of the cube, that are not zapped
    costs: list[Cost | None]  # of each block
    ripple: Ripple | None = None  # which is taken out of the rows and groups as they are handed on

    @classmethod
    def read(
        cls,
        plan: Plan,
        runner: Runner,
        provisional: Provisional | None,
        scratch: Path | None,
        earlier: SummedCube | None = None,
    ) -> SummedCube:
        """Sum every block or, given an `earlier` pass, only those that hold rows which the plan now leaves out."""
        blocks = plan.blocks
        stale = sorted({row // length(blocks[0]) for row in plan.left_out_rows}) if earlier else range(len(blocks))
        search = provisional and provisional.channel_search
        tasks = block_tasks(
            plan,
            [blocks[index] for index in stale],
            provisional.drift.at(plan.observation.rows.pulse_number) if provisional else None,
            provisional.channel_templates(plan) if provisional else None,
            scratch and _checkpoint_folder(scratch, plan, provisional),
            search.window if search else None,
        )
        checkpoints = list(earlier.checkpoints) if earlier else [None] * len(blocks)
        for index, checkpoint in zip(stale, runner.keep(READING, tasks), strict=True):
            checkpoints[index] = checkpoint

        tallies = runner.stream("Counting", [task(_tally, *checkpoints[batch]) for batch in plan.batches])
        weights, levels, profiles, costs = zip(*(tally for batch in tallies for tally in batch), strict=True)
        ripple = earlier.ripple if earlier else None
        row_weight = np.concatenate(weights)
        row_level = np.concatenate(levels)
        return cls(plan, runner, provisional, checkpoints, row_weight, row_level, sum(profiles), list(costs), ripple)

    @functools.cached_property
    def usable(self) -> NDArray[np.bool_]:
        """(row,): whether each is not zapped."""
        return self.row_weight > 0

    @property
    def pulse_number(self) -> NDArray[np.int64]:
        return self.plan.observation.rows.pulse_number

    def rows_task(self, function: Callable[[NDArray[np.float32]], Any], rows: NDArray[np.int64]) -> Delayed:
        """A task that calls `function` on the (row, bin) band sums of some rows, given by rising index."""
        block, inside = np.divmod(rows, self._block_rows)
        blocks, firsts = np.unique(block, return_index=True)
        ripple = self._ripple_pattern.for_rows(rows) if self._ripple_pattern else None
        gather = functools.partial(_with_rows, function, ripple, np.split(inside, firsts[1:]))
        return task(gather, *(self.checkpoints[index] for index in blocks))

    @functools.cached_property
    def _ripple_pattern(self) -> Pattern | None:
        return self.ripple.pattern(self.plan.observation.bins) if self.ripple else None

    @functools.cached_property
    def _block_rows(self) -> int:
        return length(self.plan.blocks[0])


def _checkpoint_folder(scratch: Path, plan: Plan, provisional: Provisional | None) -> Path:
    """Another CPU rounds the survey's results differently, and its checkpoints must not mix with these."""
    given = provisional and (
        provisional.drift.at([0, 1, 2]).tobytes(),
        provisional.template and provisional.template.profile.tobytes(),
    )
    window = provisional and provisional.channel_search and provisional.channel_search.window
    key = repr((given, window, plan.observation.row_start, plan.left_out_rows, plan.left_out_channels))
    folder = scratch / hashlib.sha256(key.encode()).hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    return folder


def _tally(*checkpoints: Checkpoint) -> list[tuple[NDArray[np.float64], NDArray[np.float64], int, Cost | None]]:
    return [
        (one.sums.row_weight, one.sums.row_level, int(one.sums.channel_rows.sum()), one.cost) for one in checkpoints
    ]


def _with_rows(
    function: Callable[[NDArray[np.float32]], Any],
    ripple: Pattern | None,
    rows: list[NDArray[np.int64]],
    *checkpoints: Checkpoint,
) -> Any:
    band = [checkpoint.sums.band[own] for own, checkpoint in zip(rows, checkpoints, strict=True)]
    profiles = band[0] if len(band) == 1 else np.concatenate(band)
    if ripple:
        ripple.subtract_from(profiles)
    return function(profiles)
