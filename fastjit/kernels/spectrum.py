"""Spectra of real profiles with any number of bins.

A power of two takes one complex transform of half its size. Any other number takes Bluestein's two
transforms of a larger power of two.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper
from fastjit.kernels.fft import FourierPlan, fourier_tile, fourier_transform, plan_fourier, slot
from fastjit.kernels.lanes import (
    Tile,
    Vector,
    any_lane,
    conjugate,
    dot,
    entry,
    load,
    load_complex,
    make_complex,
    new_tile,
    repeat,
    store,
    store_complex,
    where,
    whole_vectors,
)
from fastjit.kernels.rowwise import RowPlan, plan_rows, transform_across, transform_rows
from fastjit.kernels.samples import Samples
from fastjit.kernels.tiles import find_starts, read_tile, sample_index

_threads = threading.local()


class Transform(NamedTuple):
    """Tables and scratch space for the spectra of one tile. Each thread needs its own."""

    bins: int
    plan: FourierPlan
    factors: NDArray[np.complex64]  # twiddles that part the even bins from the odd, or Bluestein's chirp
    response: NDArray[np.complex64]  # the spectrum of Bluestein's filter; empty for a power of two
    rows: RowPlan
    starts: NDArray[np.int64]
    tile: Tile
    spare: Tile
    spectrum: Tile  # harmonics 0 to bins // 2, in order, then zeros up to a whole square


def spectrum_width(bins: int) -> int:
    """Real vectors in `Transform.spectrum`."""
    return 2 * whole_vectors(bins // 2 + 1)


def transform_for(bins: int) -> Transform:
    """This thread's own, kept from call to call because fresh memory is slow to touch."""
    if getattr(_threads, "transform", None) is None or _threads.transform.bins != bins:
        _threads.transform = new_transform(bins)
    return _threads.transform


def new_transform(bins: int) -> Transform:
    plan, factors, response = _tables(bins)
    spare = fourier_tile(plan.size if response.size else 0)
    starts, tile = np.zeros(2 * LANES, np.int64), fourier_tile(plan.size + plan.size // LANES)
    return Transform(
        bins, plan, factors, response, plan_rows(bins), starts, tile, spare, new_tile(spectrum_width(bins))
    )


@functools.lru_cache(maxsize=32)
def _tables(bins: int) -> tuple[FourierPlan, NDArray[np.complex64], NDArray[np.complex64]]:
    if bins >= 32 and bins.bit_count() == 1:
        twiddles = -1j * np.exp(-2j * np.pi * np.arange(bins // 4 + 1) / bins)
        return plan_fourier(bins // 2), twiddles.astype(np.complex64), np.empty(0, np.complex64)
    size = 1 << (bins + bins // 2 - 1).bit_length()  # only half of the harmonics are wanted
    chirp = np.exp(-1j * np.pi * (np.arange(bins) ** 2 % (2 * bins)) / bins)
    lags = np.arange(1 - bins, bins // 2 + 1)
    impulse = np.zeros(size, complex)
    impulse[lags] = chirp[abs(lags)].conj()
    return plan_fourier(size), chirp.astype(np.complex64), (np.fft.fft(impulse) / size).astype(np.complex64)


@helper
def _part_halves(work: Transform, position: NDArray[np.int64], gain: Vector, wanted: int, stored: int) -> Vector:
    """Make real spectra from packed ones, of which only `stored` frequencies at each end are in the tile."""
    half = work.plan.size
    tile, spectrum = work.tile, work.spectrum
    packed = load_complex(tile, 0) * gain
    store_complex(spectrum, 0, make_complex(packed.real + packed.imag, 0.0))
    store_complex(spectrum, half, make_complex(packed.real - packed.imag, 0.0))
    pairs, halved = min(wanted, half // 2), gain * 0.5
    for k in range(1, pairs + 1):
        low = load_complex(tile, entry(position, k)) * halved
        high = conjugate(load_complex(tile, entry(position, half - k))) * halved
        even, odd = low + high, (low - high) * entry(work.factors, k)
        store_complex(spectrum, k, even + odd)
        store_complex(spectrum, half - k, conjugate(even - odd))
    rest = repeat(0.0)
    for first, stop in ((pairs + 1, stored), (half - stored, half - pairs)):
        for k in range(first, stop):  # parting a pair would not change its total power
            packed = load_complex(tile, entry(position, k)) * gain
            rest += dot(packed, packed)
    for k in range(max(wanted + 1, half - pairs), half):
        rest += dot(load_complex(spectrum, k), load_complex(spectrum, k))
    return rest


@helper
def _bluestein(work: Transform, gain: Vector, wanted: int) -> Vector:
    plan, tile, spare = work.plan, work.tile, work.spare
    for bin_ in range(work.bins):
        store_complex(spare, slot(bin_), repeat(entry(work.factors, bin_)) * (load(tile, sample_index(bin_)) * gain))
    for index in range(work.bins, plan.size):
        store_complex(spare, slot(index), repeat(0j))
    fourier_transform(spare, plan)
    for k in range(plan.size):
        filtered = load_complex(spare, entry(plan.position, k)) * entry(work.response, k)
        store_complex(tile, slot(k), conjugate(filtered))  # conjugating makes the next transform an inverse
    fourier_transform(tile, plan)
    rest = repeat(0.0)
    for k in range(work.bins // 2 + 1):
        harmonic = conjugate(load_complex(tile, entry(plan.position, k))) * entry(work.factors, k)
        store_complex(work.spectrum, k, harmonic)
        if wanted < k and 2 * k < work.bins:
            rest += dot(harmonic, harmonic)
    return rest


@helper
def transform_tile(work: Transform, gain: Vector, wanted: int) -> Vector:
    """Put harmonics 0 to `wanted` of `work.tile`, times `gain`, in `work.spectrum`.

    Returns the total power of the higher harmonics, Nyquist's aside.
    """
    if work.response.size:
        return _bluestein(work, gain, wanted)
    fourier_transform(work.tile, work.plan)
    return _part_halves(work, work.plan.position, gain, wanted, work.plan.size // 2)


@helper
def read_spectra(
    samples: Samples, row: int, channel: int, work: Transform, wanted: int
) -> tuple[Vector, Vector, Vector]:
    """Transform a tile of profiles, each as (profile − level) / size, which float32 can square.

    Returns level, size, and the power above `wanted`. A profile that is constant or not finite has
    size 0 and a spectrum of zeros. The last row is repeated where the rows run out.
    """
    find_starts(samples, row, channel, work.starts)
    if work.rows.position.size:
        level, size = transform_rows(samples, work.starts, work.rows, work.tile)
        stored, rest = transform_across(work.rows, work.tile, 1.0 / size, wanted)
        rest += _part_halves(work, work.rows.position, 1.0 / size, wanted, stored)
    else:
        level, size = read_tile(samples, work.starts, work.bins, work.tile)
        rest = transform_tile(work, 1.0 / size, wanted)
    usable = abs(load(work.spectrum, 0)) < np.inf  # any NaN or infinity reaches harmonic 0
    if any_lane(~usable):
        for index in range(work.spectrum.size // LANES):
            store(work.spectrum, index, where(usable, load(work.spectrum, index), 0.0))
    return level, where(usable, size, 0.0), where(usable, rest, 0.0)
