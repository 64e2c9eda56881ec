"""The pieces that the pass over the cube left, and the ways to run tasks over them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.pieces import Piece, joined
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner, task
from fastjit.formats.core.cube import length


@dataclass(frozen=True)
class Batch:
    """The rows of some consecutive pieces."""

    rows: slice
    pulse_number: NDArray[np.int64]

    def usable_rows(self, pieces: tuple[Piece, ...]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The band sums of the rows that are not zapped, and which rows those are."""
        usable, band = joined("row_weight", pieces) > 0, joined("band", pieces)
        return band if usable.all() else band[usable], usable


@dataclass(frozen=True)
class Scrunched:
    plan: Plan
    runner: Runner
    pieces: list[Any]  # one for each block, wherever it is
    row_weight: NDArray[np.float64]  # (row,), 0 where zapped
    profiles: int  # of the cube, that are not zapped
    costs: list[dict[str, float]]  # of making each piece

    @classmethod
    def count(cls, plan: Plan, runner: Runner, pieces: list[Any]) -> Scrunched:
        tasks = [task(_tally, *pieces[span]) for span in plan.batches]
        weights, profiles, costs = zip(*runner.stream("Counting", tasks), strict=True)
        return cls(plan, runner, pieces, np.concatenate(weights), sum(profiles), [c for batch in costs for c in batch])

    @property
    def usable(self) -> NDArray[np.bool_]:
        return self.row_weight > 0

    @property
    def pulse_number(self) -> NDArray[np.int64]:
        return self.plan.observation.rows.pulse_number

    def tasks(
        self, function: Callable[..., Any], *arguments: Any, rows_of: NDArray[Any] | None = None
    ) -> list[Delayed]:
        """A task of `function(*arguments, batch, *pieces)` for each batch, with its part of `rows_of` before it."""
        blocks, tasks = self.plan.blocks, []
        for span in self.plan.batches:
            rows = slice(blocks[span.start].start, blocks[span.stop - 1].stop)
            batch = Batch(rows, self.pulse_number[rows])
            own = () if rows_of is None else (rows_of[rows],)
            tasks.append(task(functools.partial(function, *arguments, *own, batch), *self.pieces[span]))
        return tasks

    def rows_task(self, function: Callable[[NDArray[np.float32]], Any], rows: NDArray[np.int64]) -> Delayed:
        """A task that calls `function` on the band sums of some rows, given by rising index."""
        block, inside = np.divmod(rows, length(self.plan.blocks[0]))
        blocks, firsts = np.unique(block, return_index=True)
        gather = functools.partial(_with_rows, function, np.split(inside, firsts[1:]))
        return task(gather, *(self.pieces[index] for index in blocks))


def _tally(*pieces: Piece) -> tuple[NDArray[np.float64], int, list[dict[str, float]]]:
    return joined("row_weight", pieces), int(joined("channel_rows", pieces).sum()), [piece.seconds for piece in pieces]


def _with_rows(function: Callable[[NDArray[np.float32]], Any], rows: list[NDArray[np.int64]], *pieces: Piece) -> Any:
    return function(np.concatenate([piece["band"][own] for own, piece in zip(rows, pieces, strict=True)]))
