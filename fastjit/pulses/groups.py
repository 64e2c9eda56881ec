"""The (group, subband) profiles: means of consecutive rows in each subband, with the drift taken out."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.checkpoints import Checkpoint
from fastjit.engine.runner import task
from fastjit.formats.core.cube import cut, length
from fastjit.profiles.arrays import shift_profiles
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference.ripple import GroupRipple, Ripple
from fastjit.pulses.stretches import StoredStretch, Stretches
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Sweep, apply_all

_TASK_SAMPLES = 2**21  # in the groups of one task, which works on them in float64


@dataclass(frozen=True)
class GroupProfiles:
    """Some consecutive groups, as a sweep sees them."""

    profiles: NDArray[np.float32]  # (group, subband, bin), NaN where zapped; their baselines are not at 0
    weight: NDArray[np.float64]  # (group, subband): the summed weights of the profiles in each
    first: int  # the index of the first group


@dataclass(frozen=True)
class Groups(abc.ABC):
    cube: SummedCube

    stage = "Measuring subbands"

    @functools.cached_property
    def centres(self) -> NDArray[np.float64]:
        """(group,): the weighted mean pulse number of each."""
        weight = self.by_group(self.cube.row_weight)
        weight = np.where(weight.any(axis=1, keepdims=True), weight, 1)
        return np.average(self.by_group(self.cube.pulse_number), axis=1, weights=weight)

    @property
    def rows(self) -> NDArray[np.int64]:
        """(group,): how many rows of each are not zapped."""
        return np.count_nonzero(self.by_group(self.cube.row_weight), axis=1)

    def by_group(self, values: NDArray[Any]) -> NDArray[Any]:
        """(row,) values as (group, row)."""
        plan = self.cube.plan
        return values[: plan.groups * plan.group].reshape(-1, plan.group)

    def tasks(self, sweeps: Sequence[Sweep[Any]]) -> list[Delayed]:
        plan = self.cube.plan
        batch_rows = length(plan.batches[0]) * length(plan.blocks[0])
        size = min(batch_rows // plan.group, _TASK_SAMPLES // (plan.subbands * plan.observation.bins))
        return [
            self._task(groups, [sweep.for_part(groups) for sweep in sweeps])
            for groups in cut(slice(0, plan.groups), max(size, 1))
        ]

    @abc.abstractmethod
    def _task(self, groups: slice, functions: list[Callable[[GroupProfiles], Any]]) -> Delayed:
        """One that gives what each function makes of these groups."""


@dataclass(frozen=True)
class SubbandGroups(Groups):
    """The pass summed these with its provisional drift, so each is shifted by what that left of the final one."""

    drift: Drift

    def summed_ripple(self, ripple: Ripple, groups: slice) -> GroupRipple:
        rows = self.by_group(np.arange(len(self.cube.row_weight)))[groups]
        return ripple.in_groups(rows, self.cube.row_weight[rows], self.drift.at(self.cube.pulse_number[rows]))

    def _task(self, groups: slice, functions: list[Callable[[GroupProfiles], Any]]) -> Delayed:
        plan = self.cube.plan
        assert self.cube.provisional
        left = self.drift.at(self.centres[groups]) - self.cube.provisional.drift.at(self.centres[groups])
        block_rows = length(plan.blocks[0])
        blocks = range(groups.start * plan.group // block_rows, (groups.stop * plan.group - 1) // block_rows + 1)
        first_groups = [block * block_rows // plan.group for block in blocks]
        ripple = self.summed_ripple(self.cube.ripple, groups) if self.cube.ripple else None
        work = functools.partial(_sweep_block_sums, functions, groups, first_groups, left, ripple)
        return task(work, *(self.cube.checkpoints[block] for block in blocks))


@dataclass(frozen=True)
class BandGroups(Groups):
    """One subband is the whole band, whose rows are aligned already."""

    stretches: Stretches

    def _task(self, groups: slice, functions: list[Callable[[GroupProfiles], Any]]) -> Delayed:
        plan = self.cube.plan
        members = []
        stored = []
        for rows, stretch in zip(self.stretches.rows, self.stretches.stored, strict=True):
            own = slice(*np.searchsorted(rows, [groups.start * plan.group, groups.stop * plan.group]))
            if length(own):
                members.append(_Members(own, rows[own] // plan.group - groups.start, self.cube.row_weight[rows[own]]))
                stored.append(stretch)
        return task(functools.partial(_sweep_row_sums, functions, groups, plan.observation.bins, members), *stored)


@dataclass(frozen=True)
class _Members:
    """The rows of a stretch that join a task's groups."""

    rows: slice
    group: NDArray[np.int64]  # counted from the task's first
    weight: NDArray[np.float64]


def _sweep_block_sums(
    functions: list[Callable[[GroupProfiles], Any]],
    groups: slice,
    first_groups: list[int],
    left: NDArray[np.float64],
    ripple: GroupRipple | None,
    *checkpoints: Checkpoint,
) -> tuple[Any, ...]:
    total: Any = None
    weight: Any = None
    for first, checkpoint in zip(first_groups, checkpoints, strict=True):
        sums = checkpoint.sums.groups
        if total is None:
            total = np.zeros((length(groups), *sums.shape[1:]))
            weight = np.zeros(total.shape[:2])
        place = np.arange(len(sums)) + first - groups.start
        wanted = (place >= 0) & (place < length(groups))
        total[place[wanted]] += sums[wanted]
        weight[place[wanted]] += checkpoint.sums.group_weight[wanted]
    profiles = shift_profiles(_means(total, weight), -left[:, None], threads=1)
    if ripple:
        ripple.subtract_from(profiles)
    return apply_all(functions, GroupProfiles(profiles, weight, groups.start))


def _sweep_row_sums(
    functions: list[Callable[[GroupProfiles], Any]],
    groups: slice,
    bins: int,
    members: list[_Members],
    *stretches: StoredStretch,
) -> tuple[Any, ...]:
    total = np.zeros((length(groups), 1, bins))
    weight = np.zeros((length(groups), 1))
    for own, stretch in zip(members, stretches, strict=True):
        profiles = stretch.profiles.load()[own.rows]
        present, firsts = np.unique(own.group, return_index=True)
        for group, first, stop in zip(present, firsts, [*firsts[1:], len(profiles)], strict=True):
            total[group, 0] += own.weight[first:stop] @ profiles[first:stop]
            weight[group, 0] += own.weight[first:stop].sum()
    return apply_all(functions, GroupProfiles(_means(total, weight), weight, groups.start))


def _means(total: NDArray[np.float64], weight: NDArray[np.float64]) -> NDArray[np.float32]:
    return (total / np.where(weight > 0, weight, np.nan)[..., None]).astype(np.float32)
