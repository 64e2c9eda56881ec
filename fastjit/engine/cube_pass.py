"""The one pass over the cube: each task reads a block, and leaves sums that are many times smaller."""

from __future__ import annotations

import dataclasses
import functools
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.channel_sums import ChannelGatherer, ChannelWindow
from fastjit.engine.checkpoints import Checkpoint, Cost
from fastjit.engine.plan import Plan
from fastjit.engine.runner import cube_task
from fastjit.engine.scrunching import Scruncher
from fastjit.formats.core.blocks import Block, Request
from fastjit.formats.core.cube import Cube
from fastjit.profiles.portrait import ChannelTemplates


@dataclass(frozen=True)
class _BlockTask:
    """What a task does with its block. Rows are counted from the block's first."""

    request: Request
    drift: NDArray[np.float64]  # (row,), cycles
    group: NDArray[np.int64]  # (row,)
    subband: NDArray[np.int64] | None  # (channel,)
    templates: ChannelTemplates | None
    window: ChannelWindow | None
    part: NDArray[np.int64]  # (row,): the share of the observation that each lies in, for the window's sums
    left_out_rows: NDArray[np.int64]
    left_out_channels: NDArray[np.int64]
    path: Path | None


def block_tasks(
    plan: Plan,
    blocks: list[slice],
    drift: NDArray[np.float64] | None = None,
    templates: ChannelTemplates | None = None,
    folder: Path | None = None,
    window: ChannelWindow | None = None,
) -> list[Delayed]:
    """A task for each block, which gives a `Checkpoint` that is saved in `folder`.

    Each sums the band. Given every row's `drift` in cycles, it also sums groups of rows in subbands with that taken
    out. Given `templates`, it times every profile. Given a `window`, it gathers those bins in each channel.
    """
    observation = plan.observation
    subband = plan.subband_of if drift is not None and plan.subbands > 1 else None
    delay = np.zeros(observation.pulses) if drift is None else drift
    left_out = np.array(plan.left_out_rows, np.int64)
    parts = window.parts if window else 1
    tasks = []
    for rows in blocks:
        work = _BlockTask(
            request=Request.of(observation, rows, plan.channels),
            drift=delay[rows],
            group=np.arange(rows.start, rows.stop) // plan.group - rows.start // plan.group,
            subband=subband,
            templates=templates,
            window=window,
            part=np.arange(rows.start, rows.stop) * parts // observation.pulses,
            left_out_rows=left_out[(left_out >= rows.start) & (left_out < rows.stop)] - rows.start,
            left_out_channels=np.array(plan.left_out_channels, np.int64),
            path=folder / f"{rows.start}-{rows.stop}.npz" if folder else None,
        )
        tasks.append(cube_task(functools.partial(_sum_block, work), observation.cube, work.request.read))
    return tasks


def _sum_block(work: _BlockTask, _: slice, cube: Cube) -> Checkpoint:
    """Read, check, scale, dedisperse, sum and perhaps time one block, unless an earlier run did."""
    if checkpoint := Checkpoint.resume(work.path):
        return checkpoint
    start = time.perf_counter()
    block = Block(work.request, cube)
    weight = block.weight.copy()
    weight[work.left_out_rows] = 0
    weight[:, work.left_out_channels] = 0
    gatherer = None
    if work.window:
        gatherer = ChannelGatherer(work.window, block.bins, block.delay + work.drift[:, None], work.part)
    scruncher = Scruncher(
        block.bins, weight, block.delay, work.drift, work.group, work.subband, work.templates, gatherer
    )

    reading = 0.0
    waiting_since = start
    for slab in block.slabs():
        reading += time.perf_counter() - waiting_since
        scruncher.add(*slab)
        waiting_since = time.perf_counter()
    sums = scruncher.finish(block.offset)

    summed = time.perf_counter()
    checkpoint = Checkpoint.keep(sums, work.path)
    cost = Cost(read=reading, kernels=summed - start - reading, write=time.perf_counter() - summed)
    return dataclasses.replace(checkpoint, cost=cost)
