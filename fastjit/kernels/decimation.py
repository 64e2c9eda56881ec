"""The low harmonics of a tile, from a transform an eighth of the size, for templates that need no others.

Profiles are low-pass filtered and decimated as they are read, and the filter's response is then divided
out. The power in the remaining harmonics follows from Parseval's theorem.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.lanes import (
    REAL,
    Tile,
    Vector,
    dot,
    entry,
    load,
    load_complex,
    new_tile,
    repeat,
    square_root,
    store,
    store_complex,
)
from fastjit.kernels.samples import Samples
from fastjit.kernels.spectrum import Transform, new_transform, transform_tile
from fastjit.kernels.tiles import read_bin, sample_index
from fastjit.kernels.vectors import Memory, Real, split_int16, transpose

_FACTOR = 8
_SPAN = 5  # outputs that each sample enters
_TAPS = np.kaiser(_FACTOR * _SPAN, 11.5).astype(np.float32)
_ENERGY, _NYQUIST = _SPAN - 1, _SPAN  # where the running sums follow the unfinished outputs
_LEAST_REST = 3e-4  # of a profile's power; below it, the subtraction would leave under three digits


class Decimator(NamedTuple):
    """Tables and scratch space. Each thread needs its own."""

    work: Transform  # of the decimated profiles
    taps: NDArray[np.float32]
    correction: NDArray[np.complex64]  # by harmonic; empty if decimation is not to be used
    carried: Tile


def _response(bins: int) -> NDArray[np.complex128]:
    """What the filter multiplies each of `bins` harmonics by, with the delay of its unfinished outputs."""
    return (
        np.fft.fft(np.roll(np.pad(_TAPS.astype(float), (0, bins - len(_TAPS))), _FACTOR - len(_TAPS))).conj() / _FACTOR
    )


def decimation_correction(bins: int, leverage: NDArray[np.float64], negligible: float) -> NDArray[np.complex64]:
    """The factors that undo the filter for the harmonics of `leverage`, which is each one's share of Σk²|U|².

    Empty if the aliases, weighted by that, would exceed `negligible` in power.
    """
    if bins.bit_count() > 1 or bins < 32 * _FACTOR or 2 * _FACTOR * len(leverage) > bins:
        return np.empty(0, np.complex64)
    response = _response(bins).reshape(_FACTOR, -1)[:, : len(leverage)]
    aliased = np.sum(abs(response[1:] / response[0]) ** 2, axis=0)
    return (1 / response[0]).astype(np.complex64) if leverage @ aliased <= negligible else np.empty(0, np.complex64)


def new_decimator(bins: int, correction: NDArray[np.complex64]) -> Decimator:
    return Decimator(new_transform(bins // _FACTOR if correction.size else 32), _TAPS, correction, new_tile(_SPAN + 1))


def _square_filter(decode: Callable[[Real], list[Real]]) -> Callable[..., None]:
    """A function that reads LANES 32-bit words of each row, and stores the outputs that they finish."""

    @intrinsic
    def read(
        _: Any, memory: Any, starts: Any, offset: Any, level: Any, taps: Any, carried: Any, tile: Any, index: Any
    ) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            source, table, weights, state, target = (
                Memory.of(context, builder, signature.args[i], values[i]) for i in (0, 1, 4, 5, 6)
            )
            source, target = source.at(values[2]), target.at(values[7], LANES)
            words = transpose(source.at(table.at(lane).scalar()).load() for lane in range(LANES))
            for lane in range(LANES, 2 * LANES):
                source.at(table.at(lane).scalar()).prefetch(level=2)
            *pending, energy, nyquist = (state.at(place, LANES).load() for place in range(_SPAN + 1))
            bins = (vector - Real(builder, values[3]) for word in words for vector in decode(word))
            for output, block in enumerate(zip(*[bins] * _FACTOR, strict=True)):
                for age in reversed(range(_SPAN)):
                    terms = [
                        vector * Real.repeat(builder, weights.at(_FACTOR * age + step).scalar())
                        for step, vector in enumerate(block)
                    ]
                    pending.append(functools.reduce(operator.add, [pending.pop(0), *terms] if age else terms))
                target.at(output, LANES).store(pending.pop(0))
                energy = energy + functools.reduce(operator.add, [vector * vector for vector in block])
                nyquist = nyquist + functools.reduce(operator.add, map(operator.sub, block[::2], block[1::2]))
            for place, vector in enumerate([*pending, energy, nyquist]):
                state.at(place, LANES).store(vector)

        return types.void(memory, starts, types.intp, REAL, taps, carried, tile, types.intp), emit

    return read


_filter_float32, _filter_int16 = _square_filter(lambda words: [words]), _square_filter(split_int16)


@helper
def read_low_harmonics(
    samples: Samples, starts: NDArray[np.int64], decimator: Decimator
) -> tuple[Vector, Vector, Vector]:
    """Put the spectra of the profiles at `starts` in `decimator.work.spectrum`, each divided by its size.

    Returns the size and the remaining power, as `read_spectra` does, and a mask of the lanes where both
    can be trusted. They cannot for a profile that is unusable, very bright, or of extreme units.
    """
    work, carried = decimator.work, decimator.carried
    bins, harmonics = work.bins * _FACTOR, decimator.correction.size - 1
    level = read_bin(samples, starts, 0 * bins)
    for place in range(_SPAN + 1):
        store(carried, place, repeat(0.0))
    if samples.is_float:
        for first in range(0, bins, LANES):
            _filter_float32(
                samples.memory,
                starts,
                4 * first,
                level,
                decimator.taps,
                carried,
                work.tile,
                sample_index(first // _FACTOR),
            )
    else:
        for first in range(0, bins, 2 * LANES):
            _filter_int16(
                samples.memory,
                starts,
                2 * first,
                level,
                decimator.taps,
                carried,
                work.tile,
                sample_index(first // _FACTOR),
            )
    for place in range(_SPAN - 1):  # a profile is periodic
        store(work.tile, place, load(work.tile, place) + load(carried, place))

    energy = load(carried, _ENERGY)
    size = square_root(energy)
    transform_tile(work, 1.0 / size, work.bins // 2)
    power = repeat(0.0)
    for k in range(harmonics, -1, -1):  # the small terms first
        harmonic = load_complex(work.spectrum, k) * entry(decimator.correction, k)
        store_complex(work.spectrum, k, harmonic)
        power += dot(harmonic, harmonic) * (1.0 if k else 0.5)
    nyquist = load(carried, _NYQUIST) / size
    rest = 0.5 * (bins - nyquist * nyquist) - power
    return size, rest, (rest > _LEAST_REST * bins / 2) & (energy > 1e-24) & (energy < 1e36)
