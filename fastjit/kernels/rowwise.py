"""The fastest way from long power-of-two profiles to a tile of spectra.

A tile of long profiles overflows the first-level cache; one profile does not. So each profile is first
transformed alone, straight from the input, as LANES interleaved sequences with one in each lane. What
remains is a transform of LANES points across the lanes, which is done as the tile is turned over. The
result is that of `read_tile` and `fourier_transform`, with a third of the traffic to the cache.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.fft import (
    BLOCK,
    FourierPlan,
    fourier_tile,
    one_pass,
    plan_fourier,
    slot,
    small_transform,
    store_legs,
)
from fastjit.kernels.lanes import REAL, Tile, Vector, load, maximum, new_tile, repeat, store
from fastjit.kernels.samples import Samples
from fastjit.kernels.tiles import read_bin, turn_square
from fastjit.kernels.vectors import FLOATS, INTEGERS, Complex, Memory, Real, split_int16, transpose

#: How many profiles ahead the input is fetched into the cache.
_LOOKAHEAD = 2
_SQUARE = LANES + 1  # slots from one square of the tile to the next; the gap spreads them over the cache


class RowPlan(NamedTuple):
    plan: FourierPlan  # of one profile's vectors
    twiddles: Tile  # between the two transforms; a complex vector for each square
    position: NDArray[np.int64]  # the slot of each frequency; empty if this way does not apply
    row: Tile
    reach: Tile


def plan_rows(bins: int) -> RowPlan:
    """Tables and scratch space for profiles of this length."""
    size = bins // (2 * LANES)
    if size < 16 or bins.bit_count() > 1:
        return RowPlan(plan_fourier(16), new_tile(0), np.empty(0, np.int64), new_tile(0), new_tile(0))
    return RowPlan(plan_fourier(size), *_tables(size), fourier_tile(size), new_tile(LANES))


@functools.lru_cache(maxsize=32)
def _tables(size: int) -> tuple[Tile, NDArray[np.int64]]:
    slots = plan_fourier(size).position
    square = slots - slots // (BLOCK + 1)
    turns = np.exp(-2j * np.pi * np.outer(np.argsort(square), np.arange(LANES)) / (size * LANES))
    twiddles = new_tile(2 * size)
    twiddles[:] = np.stack([turns.real, turns.imag], axis=1).ravel()
    return twiddles, (square * _SQUARE + np.arange(LANES)[:, None]).ravel()


def _decode_int16(source: Memory, first: Real, reach: Real) -> tuple[Complex, Real]:
    """Integers need no level taken off, and only whether they ever change is kept of their reach."""
    builder, words = source.builder, source.load()
    word, start, changed = (builder.bitcast(vector.value, INTEGERS) for vector in (words, first, reach))
    changed = builder.or_(changed, builder.xor(word, start))
    return Complex(*split_int16(words)), Real(builder, builder.bitcast(changed, FLOATS))


def _decode_float32(source: Memory, first: Real, reach: Real) -> tuple[Complex, Real]:
    builder, halves = source.builder, (source.load().value, source.at(4 * LANES).load().value)
    picks = (INTEGERS(list(range(parity, 2 * LANES, 2))) for parity in (0, 1))
    even, odd = (Real(builder, builder.shuffle_vector(*halves, pick)) - first for pick in picks)
    return Complex(even, odd), reach.larger(abs(even).larger(abs(odd)))


def _first_pass(radix: int, is_float: bool) -> Callable[..., Vector]:
    """A function that does the first pass of one profile from its bytes, and returns its reach by lane."""
    width = (8 if is_float else 4) * LANES
    decode = _decode_float32 if is_float else _decode_int16

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        memory, twiddles, row = (Memory.of(context, builder, signature.args[i], values[i]) for i in (0, 1, 2))
        source, upcoming, count, stride = memory.at(values[3]), memory.at(values[4]), values[5], values[6]
        if is_float:
            first = Real.repeat(builder, builder.extract_element(source.load().value, ir.IntType(32)(0)))
        else:
            shorts = ir.VectorType(ir.IntType(16), 2 * LANES)
            head = builder.bitcast(source.load().value, shorts)
            head = builder.shuffle_vector(head, head, ir.VectorType(ir.IntType(32), 2 * LANES)([0] * 2 * LANES))
            first = Real(builder, builder.bitcast(head, FLOATS))
        total = cgutils.alloca_once_value(builder, FLOATS([0.0] * LANES))
        with cgutils.for_range(builder, count) as loop:
            inputs, reach = [], Real(builder, builder.load(total))
            for leg in range(radix):
                value, reach = decode(source.at(loop.index, width).at(count, width * leg), first, reach)
                inputs.append(value)
            for line in range(0, radix * width, 64):
                upcoming.at(loop.index, radix * width).at(line).prefetch(level=2)
            builder.store(reach.value, total)
            place = builder.add(loop.index, builder.lshr(loop.index, loop.index.type(6)))
            legs = [row.at(place, 2 * LANES).at(stride, 2 * LANES * leg) for leg in range(radix)]
            store_legs(small_transform(inputs), legs, twiddles.at(loop.index, radix - 1))
        reach = builder.load(total)
        if is_float:
            return reach
        changed = builder.icmp_unsigned("!=", builder.bitcast(reach, INTEGERS), INTEGERS([0] * LANES))
        return builder.uitofp(changed, FLOATS)

    @intrinsic
    def first_pass(
        _: Any, memory: Any, twiddles: Any, row: Any, start: Any, upcoming: Any, count: Any, stride: Any
    ) -> Any:
        return REAL(memory, twiddles, row, *[types.intp] * 4), emit

    return first_pass


_float2, _float4, _float8 = (_first_pass(radix, True) for radix in (2, 4, 8))
_short2, _short4, _short8 = (_first_pass(radix, False) for radix in (2, 4, 8))


@intrinsic
def _last_pass(_: Any, row: Any, place: Any, twiddles: Any, square: Any, tile: Any, lane: Any) -> Any:
    """One radix-8 butterfly from a profile into its lane's slot of eight squares."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        source = Memory.of(context, builder, row, values[0]).at(values[1], 2 * LANES)
        table = Memory.of(context, builder, twiddles, values[2]).at(values[3], 2 * LANES)
        target = (
            Memory.of(context, builder, tile, values[4]).at(values[3], 2 * LANES * _SQUARE).at(values[5], 2 * LANES)
        )
        for leg, value in enumerate(small_transform([source.at(leg, 2 * LANES).load_complex() for leg in range(8)])):
            target.at(leg, 2 * LANES * _SQUARE).store_complex(value * table.at(leg, 2 * LANES).load_complex())

    return types.void(row, types.intp, twiddles, types.intp, tile, types.intp), emit


@helper
def transform_rows(samples: Samples, starts: NDArray[np.int64], rows: RowPlan, tile: Tile) -> tuple[Vector, Vector]:
    """Transform each profile that begins at `starts` as far as it can be alone. Returns as `read_tile` does."""
    plan, row = rows.plan, rows.row
    radix = plan.radices[0]
    count = plan.size // radix
    for lane in range(LANES):
        arguments = (samples.memory, plan.twiddles, row, starts[lane], starts[lane + _LOOKAHEAD], count, slot(count))
        if samples.is_float:
            reach = _float8(*arguments) if radix == 8 else _float4(*arguments) if radix == 4 else _float2(*arguments)
        else:
            reach = _short8(*arguments) if radix == 8 else _short4(*arguments) if radix == 4 else _short2(*arguments)
        store(rows.reach, lane, reach)
        span, offset = count, plan.size - count
        for index in range(1, plan.radices.size):
            for start in range(0, plan.size, span):
                one_pass(row, start, span, plan.radices[index], plan.twiddles, offset)
            offset += span - span // plan.radices[index]
            span //= plan.radices[index]
        for square in range(0, plan.size, 8):
            _last_pass(row, slot(square), rows.twiddles, square, tile, lane)
    turn_square(rows.reach)
    reach = load(rows.reach, 0)
    for index in range(1, LANES):
        reach = maximum(reach, load(rows.reach, index))
    return read_bin(samples, starts, 0 * count) if samples.is_float else repeat(0.0), reach


@intrinsic
def _finish_square(_: Any, tile: Any, square: Any, kept: Any, gain: Any) -> Any:
    """Turn a square over and transform it. Store `kept` outputs at each end, and return the others' power."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        start = Memory.of(context, builder, tile, values[0]).at(values[1], 2 * LANES * _SQUARE)
        legs = [start.at(leg, 2 * LANES) for leg in range(LANES)]
        parts = (transpose(leg.at(part).load() for leg in legs) for part in (0, LANES))
        outputs = small_transform(list(map(Complex, *parts)))
        total = cgutils.alloca_once_value(builder, FLOATS([0.0] * LANES))
        gain = Real(builder, values[3])
        for leg in range(LANES // 2):
            pair = leg, LANES - 1 - leg
            with builder.if_else(builder.icmp_signed("<", values[2].type(leg), values[2])) as (keep, drop):
                with keep:
                    for index in pair:
                        legs[index].store_complex(outputs[index])
                with drop:
                    a, b = (outputs[index] * gain for index in pair)
                    power = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
                    builder.store((Real(builder, builder.load(total)) + power).value, total)
        return builder.load(total)

    return REAL(tile, types.intp, types.intp, REAL), emit


@helper
def transform_across(rows: RowPlan, tile: Tile, gain: Vector, wanted: int) -> tuple[int, Vector]:
    """Finish the transforms. Returns how many frequencies at each end are kept, and the others' power times gain²."""
    kept = min(wanted // rows.plan.size + 1, LANES // 2)
    rest = repeat(0.0)
    for square in range(rows.plan.size):
        rest += _finish_square(tile, square, kept, gain)
    return kept * rows.plan.size, rest
