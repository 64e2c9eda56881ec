"""Complex power-of-two FFTs of a tile, in place, by decimation in frequency.

With one profile in each lane, a butterfly needs no shuffles and shares its twiddles. Element i of a
tile lives at `slot(i)`; the output is left in digit-reversed order, and `position` finds it.
"""

import cmath
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.lanes import Tile, new_tile
from fastjit.kernels.vectors import Complex, Memory

#: The last two passes run block by block, inside the first-level cache.
BLOCK = 64
GAP = 1


class FourierPlan(NamedTuple):
    size: int
    radices: NDArray[np.int64]  # of every pass but the last, which has radix 8
    twiddles: NDArray[np.complex64]  # in the order that the passes use them
    position: NDArray[np.int64]  # the slot of each output frequency


@helper
def slot(index: int) -> int:
    """A gap after each block keeps power-of-two strides from falling on one cache set."""
    return index + GAP * (index >> 6)


def fourier_tile(size: int) -> Tile:
    """Room for one transform of this size."""
    return new_tile(2 * (size + GAP * size // BLOCK + LANES))


@functools.lru_cache(maxsize=32)
def plan_fourier(size: int) -> FourierPlan:
    """Plan a forward transform of `size` points: a power of two, 16 or more."""
    radices, outer = [], size // BLOCK
    while outer > 1:
        radices.append(4 if outer == 16 else min(outer, 8))  # radix 16 would spill its registers
        outer //= radices[-1]
    radices.append(min(size, BLOCK) // 8)

    twiddles, span = [], size
    frequency, index = np.arange(size), np.zeros(size, np.int64)
    for radix in radices:
        turns = np.outer(np.arange(span // radix), np.arange(1, radix)) / span
        twiddles.append(np.exp(-2j * np.pi * turns).ravel())
        span //= radix
        frequency, digit = np.divmod(frequency, radix)
        index += digit * span
    index += frequency
    return FourierPlan(
        size, np.array(radices), np.concatenate(twiddles).astype(np.complex64), index + GAP * (index // BLOCK)
    )


def small_transform(values: list[Complex]) -> list[Complex]:
    """Emit an unrolled transform, with no multiplication by ±1 or ±i."""
    size = len(values)
    if size == 1:
        return values
    even, odd = small_transform(values[::2]), small_transform(values[1::2])
    low, high = [], []
    for k, (first, second) in enumerate(zip(even, odd, strict=True)):
        if 4 * k == size:
            second = Complex(second.imag, -second.real)
        elif k:
            # cos · (1 + i tan) lets the cosine fuse into the sum and the difference.
            turn = cmath.exp(-2j * cmath.pi * k / size)
            cosine, tangent = second.real.constant(turn.real), second.real.constant(turn.imag / turn.real)
            second = Complex(second.real - second.imag * tangent, second.imag + second.real * tangent) * cosine
        low.append(first + second)
        high.append(first - second)
    return low + high


def store_legs(values: list[Complex], legs: list[Memory], twiddles: Memory | None) -> None:
    """Emit the stores of a butterfly, each but the first times its twiddle."""
    for leg, value in enumerate(values):
        if leg and twiddles:
            value = value * Complex.repeat(twiddles.builder, twiddles.at(leg - 1).scalar())
        legs[leg].store_complex(value)


def _butterfly(radix: int, twiddled: bool = True) -> Callable[..., None]:
    """A function that transforms `radix` slots, `stride` apart, in registers."""

    @intrinsic
    def butterfly(_: Any, tile: Any, first: Any, stride: Any, twiddles: Any, offset: Any) -> Any:
        def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            start = Memory.of(context, builder, tile, values[0]).at(values[1], 2 * LANES)
            table = Memory.of(context, builder, twiddles, values[3]).at(values[4])
            legs = [start.at(values[2], 2 * LANES * leg) for leg in range(radix)]
            store_legs(small_transform([leg.load_complex() for leg in legs]), legs, table if twiddled else None)

        return types.void(tile, types.intp, types.intp, twiddles, types.intp), lower

    return butterfly


_radix2, _radix4, _radix8 = map(_butterfly, (2, 4, 8))
_last_radix8 = _butterfly(8, twiddled=False)


@helper
def one_pass(tile: Tile, start: int, span: int, radix: int, twiddles: NDArray[np.complex64], offset: int) -> None:
    count = span // radix
    stride = slot(count)
    for index in range(start, start + count):
        if radix == 8:
            _radix8(tile, slot(index), stride, twiddles, offset)
        elif radix == 4:
            _radix4(tile, slot(index), stride, twiddles, offset)
        else:
            _radix2(tile, slot(index), stride, twiddles, offset)
        offset += radix - 1


@helper
def fourier_transform(tile: Tile, plan: FourierPlan) -> None:
    """Z[k] = Σ z[j] exp(−2πi jk / size), from `slot(j)` to `plan.position[k]`."""
    span, offset = plan.size, 0
    for radix in plan.radices:
        for start in range(0, plan.size, span):
            one_pass(tile, start, span, radix, plan.twiddles, offset)
            if span <= BLOCK:
                for index in range(start, start + span, 8):
                    _last_radix8(tile, slot(index), 1, plan.twiddles, 0)
        offset += span - span // radix
        span //= radix
