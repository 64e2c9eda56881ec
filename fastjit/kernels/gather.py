"""Gathering some bins of each profile, shifted by whole bins, for the search for interference in each channel.

Here the lanes of a vector are consecutive bins of one profile.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.lanes import REAL, Tile, Vector, entry, lane_of, load, repeat, store, with_lane
from fastjit.kernels.samples import Samples
from fastjit.kernels.tiles import sample_at
from fastjit.kernels.vectors import FLOATS, INT32, INTEGERS, Memory


class Gathering(NamedTuple):
    """Which bins to take from each profile of a slab, and where to put them."""

    bins: int
    firsts: NDArray[np.int64]  # (vector,): the first bin of each in an aligned profile; empty to gather nothing
    off_pulse: Tile  # (vector × lane,): 1 for the bins whose variance is wanted, and 0 for the rest
    off_pulse_bins: int
    shift: NDArray[np.int64]  # (row, channel): the bins by which each profile is late, from 0 to bins − 1
    target: NDArray[np.int64]  # (row, channel): the sum that each joins
    totals: NDArray[np.float32]  # (sum, vector × lane), added to
    variance: NDArray[np.float64]  # (row, channel), written

    @classmethod
    def nothing(cls) -> "Gathering":
        table = np.empty((0, 0))
        indices = table.astype(np.int64)
        return cls(0, indices.ravel(), np.empty(0, np.float32), 0, indices, indices, table.astype(np.float32), table)


@intrinsic
def _floats_at(_: Any, memory: Any, offset: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return Memory.of(context, builder, memory, values[0]).at(values[1]).load().value

    return REAL(memory, types.intp), lower


@intrinsic
def _integers_at(_: Any, memory: Any, offset: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        start = Memory.of(context, builder, memory, values[0]).at(values[1]).start
        address = builder.bitcast(start, ir.VectorType(ir.IntType(16), LANES).as_pointer())
        return builder.sitofp(builder.load(address, align=1), FLOATS)

    return REAL(memory, types.intp), lower


@intrinsic
def _sum_of(_: Any, vector: Any) -> Any:
    """Over the lanes, as a float64."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        total = values[0]
        half = LANES // 2
        while half:
            swapped = builder.shuffle_vector(total, total, INTEGERS([lane ^ half for lane in range(LANES)]))
            total = builder.fadd(total, swapped)
            half //= 2
        return builder.fpext(builder.extract_element(total, INT32(0)), ir.DoubleType())

    return types.float64(REAL), lower


@helper
def gather_tile(
    samples: Samples, starts: NDArray[np.int64], row: int, channel: int, scales: Vector, gathering: Gathering
) -> None:
    """Gather the profiles of a tile, which begin at the bytes `starts`, while they are in cache.

    A scale of 0 leaves one out. The first of its bins is taken off them all, so that a high baseline costs no digits.
    """
    memory = samples.memory
    bins = gathering.bins
    width = 4 if samples.is_float else 2
    for own in range(LANES):
        scale = lane_of(scales, own)
        if scale == 0:
            continue
        shift = gathering.shift[row + own, channel]
        target = gathering.target[row + own, channel] * gathering.firsts.size
        level = repeat(0.0)
        sums = repeat(0.0)
        squares = repeat(0.0)
        for index in range(gathering.firsts.size):
            first = entry(gathering.firsts, index) + shift
            if first >= bins:
                first -= bins
            if first + LANES > bins:  # it wraps round
                values = repeat(0.0)
                for lane in range(LANES):
                    values = with_lane(values, lane, sample_at(memory, starts[own] + width * first, samples.is_float))
                    first = first + 1 if first + 1 < bins else 0
            elif samples.is_float:
                values = _floats_at(memory, starts[own] + width * first)
            else:
                values = _integers_at(memory, starts[own] + width * first)
            if index == 0:
                level = repeat(lane_of(values, 0))
            values -= level
            store(gathering.totals, target + index, load(gathering.totals, target + index) + values * scale)
            values *= load(gathering.off_pulse, index)
            sums += values
            squares += values * values

        count = gathering.off_pulse_bins
        scatter = _sum_of(squares) - _sum_of(sums) ** 2 / count
        gathering.variance[row + own, channel] = scatter / (count - 1) * scale * scale
