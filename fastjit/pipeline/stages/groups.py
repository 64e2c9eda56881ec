"""The (group, subband) profiles, put together from the parts that each piece holds of them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.cube_pass import Guess
from fastjit.engine.pieces import Piece
from fastjit.engine.runner import task
from fastjit.formats.core.cube import cut, length, within
from fastjit.pipeline.stages.scrunched import Batch, Scrunched
from fastjit.profiles.arrays import shift_profiles
from fastjit.pulses.alignment import remove_drift
from fastjit.pulses.drift import Drift

_TASK_SAMPLES = 2**21


@dataclass(frozen=True)
class Groups:
    data: Scrunched
    drift: Drift
    guess: Guess | None  # what the pass was told

    @functools.cached_property
    def centres(self) -> NDArray[np.float64]:
        """The weighted mean pulse number of each whole group."""
        number, weight = self.by_group(self.data.pulse_number), self.by_group(self.data.row_weight)
        return np.average(number, axis=1, weights=np.where(weight.any(axis=1, keepdims=True), weight, 1))

    def by_group(self, values: NDArray[Any]) -> NDArray[Any]:
        """(row,) values as (group, row)."""
        plan = self.data.plan
        return values[: plan.groups * plan.group].reshape(-1, plan.group)

    def tasks(self, function: Callable[[NDArray[np.float32], NDArray[np.float64]], Any]) -> list[Delayed]:
        """Tasks that call `function` on aligned (group, subband, bin) means, NaN where zapped, and their weights."""
        plan, number = self.data.plan, self.data.pulse_number
        blocks, size, tasks = plan.blocks, length(plan.blocks[0]), []
        # The pass took out its own guess of the drift; this is what that left in each group.
        summed = self.guess is not None and plan.subbands > 1
        left = self.drift.at(self.centres) - self.guess.drift.at(self.centres) if self.guess and summed else None
        most = min(
            length(plan.batches[0]) * size // plan.group, _TASK_SAMPLES // (plan.subbands * plan.observation.bins)
        )
        for groups in cut(slice(0, plan.groups), max(most, 1)):
            span = slice(groups.start * plan.group // size, (groups.stop * plan.group - 1) // size + 1)
            batches = [Batch(block, number[block]) for block in blocks[span]]
            shift = None if left is None else left[groups]
            work = functools.partial(_with_groups, function, self.drift, plan.group, groups, shift, batches)
            tasks.append(task(work, *self.data.pieces[span]))
        return tasks


def _part(drift: Drift, size: int, summed: bool, batch: Batch, piece: Piece) -> tuple[NDArray[Any], NDArray[Any]]:
    """A piece's part of each group's weighted sum and weight. One subband needs nothing but the band."""
    if summed:
        return piece["groups"], piece["group_weight"]
    weight = piece["row_weight"]
    aligned = remove_drift(piece["band"], batch.pulse_number, drift)
    aligned[np.isnan(aligned[:, 0])] = 0
    runs = [within(rows, batch.rows) for rows in cut(batch.rows, size)]
    sums = np.array([weight[rows] @ aligned[rows] for rows in runs])
    return sums[:, None], np.add.reduceat(weight, [rows.start for rows in runs])[:, None]


def _with_groups(
    function: Callable[[NDArray[np.float32], NDArray[np.float64]], Any],
    drift: Drift,
    size: int,
    groups: slice,
    shift: NDArray[np.float64] | None,
    batches: list[Batch],
    *pieces: Piece,
) -> Any:
    total = weight = None
    for batch, piece in zip(batches, pieces, strict=True):
        sums, weights = _part(drift, size, shift is not None, batch, piece)
        if total is None or weight is None:
            total, weight = (np.zeros((length(groups), *sums.shape[1:])), np.zeros((length(groups), sums.shape[1])))
        place = np.arange(len(sums)) + batch.rows.start // size - groups.start
        wanted = (place >= 0) & (place < length(groups))
        total[place[wanted]] += sums[wanted]
        weight[place[wanted]] += weights[wanted]
    assert total is not None and weight is not None
    profiles = (total / np.where(weight > 0, weight, np.nan)[..., None]).astype(np.float32)
    return function(profiles if shift is None else shift_profiles(profiles, -shift[:, None], threads=1), weight)
