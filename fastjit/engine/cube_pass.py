"""The one pass over the cube: each task reads a block, and leaves a piece many times smaller."""

from __future__ import annotations

import functools
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.pieces import Piece
from fastjit.engine.plan import Plan
from fastjit.engine.runner import cube_task
from fastjit.engine.scrunching import Scruncher
from fastjit.formats.core.blocks import Block, Request
from fastjit.formats.core.cube import Cube, length
from fastjit.profiles.portrait import Portrait, Steps
from fastjit.profiles.template import Template
from fastjit.pulses.drift import Drift


@dataclass(frozen=True)
class Guess:
    """What the pass must be told beforehand. Without a template it times no channels."""

    drift: Drift
    template: Template | None
    portrait: Portrait | None = None  # which then times them in its place


@dataclass(frozen=True)
class BlockOrder:
    """What a task does with its block. The arrays hold only its own rows."""

    request: Request
    drift: NDArray[np.float64]
    group: NDArray[np.int64]
    subband: NDArray[np.int64] | None
    templates: Steps | None
    left_out: tuple[NDArray[np.int64], NDArray[np.int64]]  # rows and channels
    path: Path | None


def block_tasks(
    plan: Plan, blocks: list[slice], guess: Guess | None = None, folder: Path | None = None
) -> list[Delayed]:
    """A task for each block. Without a guess, they only sum the band."""
    observation = plan.observation
    drift = guess.drift.at(observation.rows.pulse_number) if guess else np.zeros(observation.pulses)
    templates: Steps | None = None
    if guess and guess.template:
        templates = [(slice(0, length(plan.channels)), guess.template)]
        if guess.portrait and plan.frequency is not None:
            templates = guess.portrait.steps(plan.frequency)
    rows_out, channels_out = np.array(plan.left_out_rows, np.int64), np.array(plan.left_out_channels, np.int64)
    tasks = []
    for rows in blocks:
        order = BlockOrder(
            request=Request.of(observation, rows, plan.channels),
            drift=drift[rows],
            group=np.arange(rows.start, rows.stop) // plan.group - rows.start // plan.group,
            subband=plan.subband_of if guess and plan.subbands > 1 else None,
            templates=templates,
            left_out=(rows_out[(rows_out >= rows.start) & (rows_out < rows.stop)] - rows.start, channels_out),
            path=folder / f"{rows.start}-{rows.stop}.npz" if folder else None,
        )
        tasks.append(cube_task(functools.partial(scrunch_block, order), observation.cube, order.request.read))
    return tasks


def scrunch_block(order: BlockOrder, _: slice, cube: Cube) -> Piece:
    """Read, check, scale, dedisperse, sum and perhaps time one block, unless an earlier run did."""
    if piece := Piece.resume(order.path):
        return piece
    start, block = time.perf_counter(), Block(order.request, cube)
    weight = block.weight.copy()
    weight[order.left_out[0]] = weight[:, order.left_out[1]] = 0
    scruncher = Scruncher(block.bins, weight, block.delay, order.drift, order.group, order.subband, order.templates)
    reading, mark = 0.0, start
    for slab in block.slabs():
        reading += time.perf_counter() - mark
        scruncher.add(*slab)
        mark = time.perf_counter()

    arrays = _collect(scruncher, order)
    mark = time.perf_counter()
    piece = Piece.keep(arrays, order.path)
    piece.seconds.update(read=reading, kernels=mark - start - reading, write=time.perf_counter() - mark)
    return piece


def _collect(scruncher: Scruncher, order: BlockOrder) -> dict[str, NDArray[Any]]:
    weight = scruncher.weight
    arrays: dict[str, NDArray[Any]] = {
        "band": scruncher.band(),
        "row_weight": weight.sum(axis=1),
        "channel_rows": np.count_nonzero(weight, axis=0)[None],
    }
    if order.subband is not None:
        arrays["groups"], arrays["group_weight"] = scruncher.groups()
    if order.templates:
        arrays["channel_fits"] = scruncher.channel_fits()
        arrays["channel_amplitudes"] = np.sqrt(scruncher.channel_power()).astype(np.float32)  # a square might not fit
    return arrays
