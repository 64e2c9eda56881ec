"""The TOA of every profile, as the pass over the cube measured them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.checkpoints import Checkpoint
from fastjit.engine.runner import task
from fastjit.profiles.template import Template
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Sweep, apply_all


@dataclass(frozen=True)
class ChannelBatch:
    """The fits of some consecutive rows, as a sweep sees them. Each is (row, channel), and NaN where zapped."""

    pulse_number: NDArray[np.int64]
    checkpoints: tuple[Checkpoint, ...]

    @functools.cached_property
    def toa(self) -> NDArray[np.float32]:
        """Cycles from the provisional template, dedispersed, with the drift left in."""
        return np.concatenate([one.sums.channel_toa for one in self.checkpoints])

    @functools.cached_property
    def toa_error(self) -> NDArray[np.float32]:
        return np.concatenate([one.sums.channel_toa_error for one in self.checkpoints])

    @functools.cached_property
    def snr(self) -> NDArray[np.float32]:
        return np.concatenate([one.sums.channel_snr for one in self.checkpoints])

    @property
    def power(self) -> NDArray[np.float64]:
        """(channel, harmonic): the summed power spectra."""
        powers = (np.square(one.sums.channel_amplitudes, dtype=np.float64) for one in self.checkpoints)
        return functools.reduce(np.add, powers)


@dataclass(frozen=True)
class ChannelFits:
    cube: SummedCube
    template: Template  # the provisional one, which timed them

    stage = "Comparing channels"

    def tasks(self, sweeps: Sequence[Sweep[Any]]) -> list[Delayed]:
        blocks = self.cube.plan.blocks
        tasks = []
        for batch in self.cube.plan.batches:
            rows = slice(blocks[batch.start].start, blocks[batch.stop - 1].stop)
            functions = [sweep.for_part(rows) for sweep in sweeps]
            work = functools.partial(_sweep_batch, functions, self.cube.pulse_number[rows])
            tasks.append(task(work, *self.cube.checkpoints[batch]))
        return tasks

    def stream(self, function: Callable[[ChannelBatch], NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """What `function` makes of each batch in turn, for results that are too large to merge."""
        for (part,) in self.cube.runner.stream("Collecting channel TOAs", self.tasks([Sweep(self, function)])):
            yield part


def _sweep_batch(
    functions: list[Callable[[ChannelBatch], Any]], pulse_number: NDArray[np.int64], *checkpoints: Checkpoint
) -> tuple[Any, ...]:
    return apply_all(functions, ChannelBatch(pulse_number, checkpoints))
