"""Template matching: the least-squares fit of p(φ) = a u(φ − τ) + c in the Fourier domain."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper, kernel
from fastjit.kernels.decimation import Decimator, decimation_correction, read_low_harmonics
from fastjit.kernels.lanes import (
    Tile,
    Vector,
    any_lane,
    conjugate,
    dot,
    entry,
    lane_of,
    load,
    load_complex,
    make_complex,
    new_tile,
    repeat,
    square_root,
    store,
    store_complex,
    where,
    with_lane,
)
from fastjit.kernels.peak import Search, find_peak, new_search
from fastjit.kernels.samples import Samples
from fastjit.kernels.spectrum import Transform, read_spectra
from fastjit.kernels.tiles import find_starts

#: The columns of a fit. The TOA and its error are in cycles; the noise is the rms of the residual.
TOA, TOA_ERROR, AMPLITUDE, NOISE, MISMATCH = range(5)
COLUMNS = 5

# Harmonics that hold this share of Σk²|U|² move a TOA by its square root, in σ, for white noise;
# by the Cauchy–Schwarz inequality, no residual makes that more than √bins times larger.
_NEGLIGIBLE = 1e-8


class Matcher(NamedTuple):
    """A template, ready for the kernels, with scratch space. Each thread needs its own."""

    bins: int
    shape: NDArray[np.complex64]  # the template's harmonics, scaled to a total power of 1
    norm: float  # what they were divided by
    area: float  # harmonic 0 on that scale, with the baseline at zero
    window: NDArray[np.complex64]  # the harmonics of the off-pulse window, which sums to 1
    leak: NDArray[np.float32]  # what one unit of `own_noise` adds to each cross harmonic
    correction: NDArray[np.complex64]  # for `new_decimator`
    search: Search


def new_matcher(template: NDArray[Any], off_pulse: NDArray[np.bool_], passed: NDArray[Any] | None = None) -> Matcher:
    """Prepare a (bin,) template. `passed` is the filter, by harmonic, that made it from noisy data."""
    bins = len(template)
    spectrum = np.fft.rfft(template - template[off_pulse].mean())[: (bins + 1) // 2]
    k = np.arange(len(spectrum))
    norm = float(np.linalg.norm(spectrum[1:]))
    spectrum /= norm
    leverage = (k * abs(spectrum)) ** 2
    leverage /= leverage.sum()
    above = np.cumsum(leverage[::-1])[::-1]
    harmonics = int(np.flatnonzero(above > _NEGLIGIBLE)[-1])
    # The grid must hold the harmonics that shape the peak, and resolve the ripple that they make.
    needed = max(64, 2 * np.flatnonzero(above > 1e-3)[-1] + 1, 7 * math.sqrt(leverage @ k**2))
    kept = slice(harmonics + 1)
    leak = np.zeros(harmonics + 1) if passed is None else passed[kept] * bins
    return Matcher(
        bins,
        spectrum[kept].astype(np.complex64),
        norm,
        float(spectrum[0].real),
        np.fft.rfft(off_pulse / off_pulse.sum())[kept].astype(np.complex64),
        leak.astype(np.float32),
        decimation_correction(bins, leverage[kept], _NEGLIGIBLE),
        new_search(1 << math.ceil(math.log2(needed)), harmonics),
    )


def with_own_scratch(matcher: Matcher) -> Matcher:
    """A copy for another thread."""
    search = matcher.search
    return matcher._replace(
        search=search._replace(grid=new_tile(search.grid.size // LANES), cross=new_tile(search.cross.size // LANES))
    )


@helper
def _residual(
    spectrum: Tile, matcher: Matcher, amplitude: Vector, phasor: Vector, step: Vector
) -> tuple[Vector, Vector]:
    """The residual's power, and its harmonic 0 if its off-pulse level is to be zero.

    Summing it directly avoids the cancellation in Σ|P|² − a² that a bright pulse would suffer.
    """
    power = level = repeat(0.0)
    for k in range(1, matcher.search.harmonics + 1):
        residual = load_complex(spectrum, k) * phasor - repeat(entry(matcher.shape, k)) * amplitude
        power += dot(residual, residual)
        level += dot(residual, entry(matcher.window, k))
        phasor *= step
    return power, level * -2.0


@helper
def match_tile(
    spectrum: Tile,
    rest: Vector,
    size: Vector,
    leaked: Vector,
    matcher: Matcher,
    fits: NDArray[np.float64],
    first: int,
    stride: int,
    count: int,
) -> None:
    """Fit the first `count` spectra of a tile, and write them to `fits[first::stride]`.

    `rest` and `size` are those of `read_spectra`. `leaked` times `matcher.leak` is taken off the cross
    harmonics. A fit with no positive, curved peak is NaN.
    """
    search = matcher.search
    sign = where(size < 0.0, -1.0, 1.0)  # a stored scale may be negative
    for k in range(1, search.harmonics + 1):
        cross = load_complex(spectrum, k) * conjugate(repeat(entry(matcher.shape, k))) * sign
        store_complex(search.cross, k, make_complex(cross.real - leaked * entry(matcher.leak, k), cross.imag))
    height, curvature, point, offset, phasor = find_peak(search)
    power, excess = _residual(spectrum, matcher, height, phasor * sign, phasor)
    power += rest

    variance = power * (1 / (2 * ((matcher.bins - 1) // 2) - 2))  # of one part of one harmonic
    error = square_root(variance / (height * curvature)) * (1 / (2 * np.pi))
    noise = square_root(variance * (2 / matcher.bins))
    area = height * matcher.area + excess
    sine_squared = (power + excess * excess * (1 / (2 + matcher.area**2))) / (
        height * height + power + 0.5 * area * area
    )
    mismatch = sine_squared / (1.0 + square_root(abs(1.0 - sine_squared)))
    point = where((height > 0.0) & (curvature > 0.0), point, np.nan)
    per_point, per_norm = 1 / (2 * search.plan.size), 1 / matcher.norm
    for lane in range(count):
        row, scale = first + lane * stride, abs(lane_of(size, lane))
        toa = lane_of(point, lane) * per_point + lane_of(offset, lane) * (1 / (2 * np.pi))
        failed = 0 * toa  # NaN if the fit failed
        fits[row, TOA] = toa - (toa >= 0.5)
        fits[row, TOA_ERROR] = lane_of(error, lane) + failed
        fits[row, AMPLITUDE] = lane_of(height, lane) * scale * per_norm + failed
        fits[row, NOISE] = lane_of(noise, lane) * scale + failed
        fits[row, MISMATCH] = lane_of(mismatch, lane) + failed


@helper
def _read_for_matching(
    samples: Samples, row: int, work: Transform, decimator: Decimator, harmonics: int
) -> tuple[Tile, Vector, Vector]:
    """The spectra, sizes and remaining power of a tile: by decimation in each lane where that is exact enough."""
    size = rest = repeat(0.0)
    trusted, low = size > 0.0, decimator.work.spectrum
    if decimator.correction.size:
        find_starts(samples, row, 0 * row, work.starts)
        size, rest, trusted = read_low_harmonics(samples, work.starts, decimator)
        if not any_lane(~trusted):
            return low, size, rest
    _, full_size, full_rest = read_spectra(samples, row, 0 * row, work, harmonics)
    for index in range(2 * harmonics + 2 if any_lane(trusted) else 0):
        store(work.spectrum, index, where(trusted, load(low, index), load(work.spectrum, index)))
    return work.spectrum, where(trusted, size, full_size), where(trusted, rest, full_rest)


@kernel
def match_profiles(
    samples: Samples,
    own_noise: NDArray[np.float64],
    work: Transform,
    decimator: Decimator,
    matcher: Matcher,
    fits: NDArray[np.float64],
) -> None:
    """Fit each row of one channel into `fits`, of shape (row, COLUMNS).

    `own_noise`, of shape (row,) or empty, is the covariance per bin between a profile's noise and
    the unfiltered template. Left in, it would pull the TOA towards zero.
    """
    for row in range(0, samples.rows, LANES):
        count = min(LANES, samples.rows - row)
        spectrum, size, rest = _read_for_matching(samples, row, work, decimator, matcher.search.harmonics)
        leaked = repeat(0.0)
        for lane in range(count if own_noise.size else 0):
            if lane_of(size, lane) > 0:
                leaked = with_lane(leaked, lane, own_noise[row + lane] / (lane_of(size, lane) * matcher.norm))
        match_tile(spectrum, rest, size, leaked, matcher, fits, row, samples.channels, count)
