"""Moving profiles into tiles and out again: rows of bins become vectors of one bin each."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.fft import slot
from fastjit.kernels.lanes import REAL, Tile, Vector, maximum, repeat, store, with_lane
from fastjit.kernels.samples import Samples
from fastjit.kernels.vectors import Memory, Real, split_int16, transpose


def _square_reader(decode: Callable[[Real], list[Real]]) -> Callable[..., Vector]:
    """A function that reads LANES 32-bit words of each row, stores them less `level`, and gives their reach."""

    @intrinsic
    def read(_: Any, memory: Any, starts: Any, offset: Any, level: Any, tile: Any, index: Any) -> Any:
        def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
            source = Memory.of(context, builder, memory, values[0]).at(values[2])
            table = Memory.of(context, builder, starts, values[1])
            target = Memory.of(context, builder, tile, values[4]).at(values[5], LANES)
            words = transpose(source.at(table.at(lane).scalar()).load() for lane in range(LANES))
            bins = [vector - Real(builder, values[3]) for word in words for vector in decode(word)]
            for position, vector in enumerate(bins):
                target.at(position, LANES).store(vector)
            return functools.reduce(Real.larger, map(abs, bins)).value

        return REAL(memory, starts, types.intp, REAL, tile, types.intp), lower

    return read


_read_float32 = _square_reader(lambda words: [words])
_read_int16 = _square_reader(split_int16)  # turning pairs of samples over halves the shuffles


@intrinsic
def sample_at(_: Any, memory: Any, offset: Any, is_float: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        start = Memory.of(context, builder, memory, values[0]).at(values[1]).start
        with builder.if_else(values[2]) as (floating, integer):
            with floating:
                real, real_block = (
                    builder.load(builder.bitcast(start, ir.FloatType().as_pointer()), align=1),
                    builder.block,
                )
            with integer:
                whole = builder.load(builder.bitcast(start, ir.IntType(16).as_pointer()), align=1)
                whole, whole_block = builder.sitofp(whole, ir.FloatType()), builder.block
        result = builder.phi(ir.FloatType())
        result.add_incoming(real, real_block)
        result.add_incoming(whole, whole_block)
        return result

    return types.float32(memory, types.intp, types.boolean), lower


@helper
def sample_index(bin_: int) -> int:
    """Where a bin lies in a tile: even and odd bins pair up as one complex vector."""
    return 2 * slot(bin_ >> 1) + (bin_ & 1)


@helper
def find_starts(samples: Samples, row: int, channel: int, starts: NDArray[np.int64]) -> None:
    """The first byte of each profile of this tile, and then of the next, which may be fetched meanwhile."""
    for lane in range(2 * LANES):
        next_row, next_channel = row + lane, channel
        if lane >= LANES and channel + 1 < samples.channels:
            next_row, next_channel = next_row - LANES, channel + 1
        starts[lane] = min(next_row, samples.rows - 1) * samples.row_stride + next_channel * samples.channel_stride


@helper
def read_bin(samples: Samples, starts: NDArray[np.int64], offset: int) -> Vector:
    vector = repeat(0.0)
    for lane in range(LANES):
        vector = with_lane(vector, lane, sample_at(samples.memory, starts[lane] + offset, samples.is_float))
    return vector


@helper
def read_tile(samples: Samples, starts: NDArray[np.int64], bins: int, tile: Tile) -> tuple[Vector, Vector]:
    """Read the LANES profiles that begin at the bytes `starts`.

    Returns each profile's first sample, which is taken off so that a high baseline costs no digits,
    and the largest magnitude left.
    """
    width = 4 if samples.is_float else 2
    step = 4 * LANES // width
    level, reach = read_bin(samples, starts, 0 * width), repeat(0.0)
    whole = bins - bins % step
    for first in range(0, whole, step):
        if samples.is_float:
            reach = maximum(reach, _read_float32(samples.memory, starts, 4 * first, level, tile, sample_index(first)))
        else:
            reach = maximum(reach, _read_int16(samples.memory, starts, 2 * first, level, tile, sample_index(first)))
    for bin_ in range(whole, bins):
        vector = read_bin(samples, starts, width * bin_) - level
        store(tile, sample_index(bin_), vector)
        reach = maximum(reach, abs(vector))
    return level, reach


def _turned(context: Any, builder: ir.IRBuilder, tile_type: Any, tile: ir.Value, index: ir.Value) -> list[Real]:
    source = Memory.of(context, builder, tile_type, tile).at(index, LANES)
    return transpose(source.at(vector, LANES).load() for vector in range(LANES))


@intrinsic
def _add_square(_: Any, tile: Any, index: Any, rows: Any, starts: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        target = Memory.of(context, builder, rows, values[2]).at(values[1])
        table = Memory.of(context, builder, starts, values[3])
        for lane, vector in enumerate(_turned(context, builder, tile, values[0], values[1])):
            row = target.at(table.at(lane).scalar())
            row.store(row.load() + vector)

    return types.void(tile, types.intp, rows, starts), lower


@helper
def add_to_rows(tile: Tile, count: int, rows: NDArray[np.float32], starts: NDArray[np.int64]) -> None:
    """Add lane i of the first `count` vectors, a multiple of LANES, to `rows.flat[starts[i]:]`."""
    for index in range(0, count, LANES):
        _add_square(tile, index, rows, starts)


@intrinsic
def sum_lanes(_: Any, tile: Any, index: Any) -> Any:
    """The sums over the lanes of LANES consecutive vectors, as one vector."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return functools.reduce(operator.add, _turned(context, builder, tile, *values)).value

    return REAL(tile, types.intp), lower


@intrinsic
def turn_square(_: Any, tile: Any) -> Any:
    """Turn the first LANES vectors over, in place."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        for index, vector in enumerate(_turned(context, builder, tile, values[0], 0)):
            Memory.of(context, builder, tile, values[0]).at(index, LANES).store(vector)

    return types.void(tile), lower
