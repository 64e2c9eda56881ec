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

from fastjit.analysis.drift import Drift
from fastjit.analysis.scrunching import Scruncher
from fastjit.analysis.template import Template
from fastjit.formats.cube import Cube, within
from fastjit.formats.intensity import read_intensity
from fastjit.formats.observation import dispersion_delay
from fastjit.formats.slabs import read_slabs
from fastjit.pipeline.pieces import Piece
from fastjit.pipeline.plan import Plan
from fastjit.pipeline.runner import cube_task


@dataclass(frozen=True)
class Guess:
    """What the pass must be told beforehand. Without a template it times no channels."""

    drift: Drift
    template: Template | None


@dataclass(frozen=True)
class BlockOrder:
    """All that a task needs besides the cube. The arrays hold only its own rows."""

    channels: slice
    products: int
    dm: float
    reference_frequency: float | None
    frequency: NDArray[np.float64] | None
    period: NDArray[np.float64]
    partial: NDArray[np.bool_]
    drift: NDArray[np.float64]
    group: int
    subband: NDArray[np.int64] | None
    template: Template | None
    path: Path | None


def block_tasks(
    plan: Plan, blocks: list[slice], guess: Guess | None = None, folder: Path | None = None
) -> list[Delayed]:
    """A task for each block. Without a guess, they only sum the band."""
    observation = plan.observation
    partial, dm = observation.partial, observation.dm_left
    period = np.nan_to_num(observation.rows.period, nan=observation.period or np.nan)
    drift = guess.drift.at(observation.rows.pulse_number) if guess else np.zeros(observation.pulses)
    tasks = []
    for rows in blocks:
        order = BlockOrder(
            channels=plan.channels,
            products=observation.header.intensity_products,
            dm=dm,
            reference_frequency=observation.header.reference_frequency,
            frequency=observation.frequency,
            period=period[rows],
            partial=partial[rows],
            drift=drift[rows],
            group=plan.group,
            subband=plan.subband_of if guess and plan.subbands > 1 else None,
            template=guess.template if guess else None,
            path=folder / f"{rows.start}-{rows.stop}.npz" if folder else None,
        )
        tasks.append(cube_task(functools.partial(scrunch_block, order), observation.cube, rows))
    return tasks


def scrunch_block(order: BlockOrder, rows: slice, cube: Cube) -> Piece:
    """Read, check, scale, dedisperse, sum and perhaps time one block, unless an earlier run did."""
    if piece := Piece.resume(order.path):
        return piece
    start, channels = time.perf_counter(), order.channels
    calibration = cube.calibration(rows)
    summed = slice(order.products)
    usable = np.isfinite(calibration.offset[:, summed, channels]).all(axis=1) & ~order.partial[:, None]
    weight = np.where(usable, calibration.weight[:, channels], 0)
    delay = np.zeros(weight.shape)
    if order.dm:
        frequency = order.frequency if calibration.frequency is None else calibration.frequency
        assert frequency is not None and order.reference_frequency is not None
        delay += dispersion_delay(order.dm, frequency[..., channels], order.reference_frequency) / order.period[:, None]
    group = np.arange(rows.start, rows.stop) // order.group - rows.start // order.group
    scruncher = Scruncher(cube.shape.bins, weight, delay, order.drift, group, order.subband, order.template)

    def read(slab_rows: slice, slab_channels: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        scale = calibration.scale[within(slab_rows, rows), :, slab_channels]
        return read_intensity(cube, order.products, slab_rows, slab_channels, scale)

    reading, mark = 0.0, start
    for slab_rows, slab_channels, (samples, scale) in read_slabs(cube, read, rows, channels, range(order.products)):
        reading += time.perf_counter() - mark
        scruncher.add(within(slab_rows, rows), within(slab_channels, channels), samples, scale)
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
    if order.template:
        fit = scruncher.channel_fits()
        arrays["channel_fits"] = np.stack([fit.toa, fit.toa_error, fit.snr], axis=-1).astype(np.float32)
        arrays["channel_amplitudes"] = np.sqrt(scruncher.channel_power()).astype(np.float32)  # a square might not fit
    return arrays
