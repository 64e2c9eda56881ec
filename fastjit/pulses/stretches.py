"""The aligned rows. Each is shifted once, and kept in a stretch of its neighbours for the sweeps to read."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.checkpoints import ScratchArray
from fastjit.engine.runner import task
from fastjit.formats.core.cube import cut
from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.alignment import Alignment, aligned_rows
from fastjit.pulses.drift import Drift
from fastjit.pulses.patterns import Pattern
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Sweep, apply_all
from fastjit.reducers.sums import LabelledSums, segment_of

_STRETCH_SAMPLES = 2**22  # 16 MB: a task makes a few copies of its stretch
MOST_STRETCHES = 512  # beyond that the stretches grow, so that the client has no more to merge


def stretch_rows(rows: int, bins: int) -> int:
    """How many of so many usable rows make a stretch. It is a power of two, so that averages of 2ⁿ rows fit in it."""
    for_memory = 1 << (_STRETCH_SAMPLES // bins).bit_length() - 1
    for_count = 1 << (rows // MOST_STRETCHES).bit_length()
    return max(for_memory, for_count)


def cut_into_stretches(cube: SummedCube) -> list[NDArray[np.int64]]:
    """The indices of each stretch's rows. They depend on which rows are usable, and not on how the data are stored."""
    rows = np.flatnonzero(cube.usable)
    size = stretch_rows(len(rows), cube.plan.observation.bins)
    return [rows[own] for own in cut(slice(0, len(rows)), size)]


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows that are not zapped, as a sweep sees them. The arrays are shared, and must not be changed."""

    profiles: NDArray[np.float32]  # (row, bin), summed over the band, less drift and baseline
    variance: NDArray[np.float64]  # (row,), of the off-pulse noise in one bin
    row: NDArray[np.int64]  # (row,): the index of each in the observation
    pulse_number: NDArray[np.int64]
    all_rows: int  # in the observation, zapped or not

    @property
    def segment(self) -> NDArray[np.int64]:
        """(row,): the part of the observation that each lies in, for error bars."""
        return segment_of(self.row, self.all_rows)


def sum_by_label(stretch: Stretch, label: NDArray[Any]) -> LabelledSums:
    """A sweep's function for the mean profile of the rows that share each label."""
    return LabelledSums.of(stretch.profiles, label)


@dataclass(frozen=True)
class StoredStretch:
    profiles: ScratchArray
    variance: NDArray[np.float64]

    def __sizeof__(self) -> int:
        return self.profiles.__sizeof__() + self.variance.nbytes


@dataclass(frozen=True)
class Stretches:
    rows: list[NDArray[np.int64]]  # of each stretch
    stored: list[Any]  # a `StoredStretch` for each, wherever it is
    pulse_number: NDArray[np.int64]  # of every row of the observation

    stage = "Measuring pulses"

    @classmethod
    def align(
        cls, cube: SummedCube, alignment: Alignment, patterns: Sequence[Pattern], scratch: Path | None
    ) -> Stretches:
        stretches = cut_into_stretches(cube)
        tasks = []
        for index, rows in enumerate(stretches):
            path = scratch / f"aligned-{index}.npy" if scratch else None
            own = [pattern.for_rows(rows) for pattern in patterns]
            work = functools.partial(
                _align, alignment.drift, alignment.noise.window, own, cube.pulse_number[rows], path
            )
            tasks.append(cube.rows_task(work, rows))
        return cls(stretches, cube.runner.keep("Aligning pulses", tasks), cube.pulse_number)

    def tasks(self, sweeps: Sequence[Sweep[Any]]) -> list[Delayed]:
        tasks = []
        for rows, stored in zip(self.rows, self.stored, strict=True):
            functions = [sweep.for_part(rows) for sweep in sweeps]
            work = functools.partial(_sweep_stretch, functions, rows, self.pulse_number[rows], len(self.pulse_number))
            tasks.append(task(work, stored))
        return tasks


def _align(
    drift: Drift,
    window: OffPulse,
    patterns: list[Pattern],
    pulse_number: NDArray[np.int64],
    path: Path | None,
    band: NDArray[np.float32],
) -> StoredStretch:
    aligned = aligned_rows(band, pulse_number, drift, window, patterns)
    return StoredStretch(ScratchArray.keep(aligned, path), window.variance(aligned))


def _sweep_stretch(
    functions: list[Callable[[Stretch], Any]],
    rows: NDArray[np.int64],
    pulse_number: NDArray[np.int64],
    all_rows: int,
    stored: StoredStretch,
) -> tuple[Any, ...]:
    return apply_all(functions, Stretch(stored.profiles.load(), stored.variance, rows, pulse_number, all_rows))
