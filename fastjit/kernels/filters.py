"""Kernels that change a profile's spectrum and transform it back: shifts and autocorrelations."""

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES, helper, kernel
from fastjit.kernels.lanes import (
    Vector,
    dot,
    lane_of,
    load,
    load_complex,
    make_complex,
    repeat,
    store,
    store_complex,
    where,
    with_lane,
)
from fastjit.kernels.rotation import advance
from fastjit.kernels.samples import Samples
from fastjit.kernels.spectrum import Transform, read_spectra, transform_tile
from fastjit.kernels.tiles import add_to_rows, sample_index


@helper
def _invert(work: Transform, gain: Vector) -> None:
    """Turn `work.spectrum` into bins, in order in `work.tile`.

    Re − Im of a spectrum is the Hartley transform, which is real and its own inverse, so the forward
    transform serves in both directions.
    """
    bins, half = work.bins, work.bins // 2
    for k in range(half + 1):
        harmonic = load_complex(work.spectrum, k)
        if 0 < 2 * k < bins:
            store(work.tile, sample_index(k), harmonic.real - harmonic.imag)
            store(work.tile, sample_index(bins - k), harmonic.real + harmonic.imag)
        else:
            store(work.tile, sample_index(k), harmonic.real)
    transform_tile(work, gain * (1 / bins), half)
    for k in range(half + 1):
        harmonic = load_complex(work.spectrum, k)
        store(work.tile, bins - k, harmonic.real + harmonic.imag)
        store(work.tile, k, harmonic.real - harmonic.imag)


@helper
def _to_power(work: Transform, area: Vector, variance: Vector) -> Vector:
    """Square the spectrum, less white noise, and return the ACF at lag 0 that this leaves."""
    store(work.spectrum, 0, load(work.spectrum, 0) + area)
    total = repeat(0.0)
    for k in range(work.bins // 2 + 1):
        harmonic = load_complex(work.spectrum, k)
        power = dot(harmonic, harmonic) - variance * work.bins
        store_complex(work.spectrum, k, make_complex(power, 0.0))
        total += power * (2.0 if 0 < 2 * k < work.bins else 1.0)
    return total * (1 / work.bins)


@kernel
def filter_profiles(
    samples: Samples,
    shift: NDArray[np.float64],
    baseline: NDArray[np.float64],
    noise: NDArray[np.float64],
    work: Transform,
    rotation: NDArray[np.float64],
    output: NDArray[np.float32],
) -> None:
    """Add to `output` each row of one channel, made earlier by `shift` and with a mean of zero.

    If `shift` is empty, add instead its ACF, 1 at lag 0, less `baseline` and white noise of rms `noise`.
    All three have shape (row,). Both axes of `output` are padded to whole vectors. A profile that is
    constant or not finite, or that has no power left, gives NaN.
    """
    half, width = work.bins // 2, output.shape[1]
    for row in range(0, samples.rows, LANES):
        level, size, _ = read_spectra(samples, row, 0 * row, work, half)
        area = variance = repeat(0.0)
        for lane in range(LANES):
            source = min(row + lane, samples.rows - 1)
            work.starts[lane] = (row + lane) * width
            if shift.size:
                rotation[0, lane] = shift[source]
            else:
                height = (lane_of(level, lane) - baseline[source]) / lane_of(size, lane)
                area = with_lane(area, lane, height * work.bins)
                variance = with_lane(variance, lane, (noise[source] / lane_of(size, lane)) ** 2)
        if shift.size:
            store(work.spectrum, 0, repeat(0.0))
            advance(work.spectrum, half, rotation)
            gain = size
        else:
            gain = 1.0 / _to_power(work, area, variance)
        _invert(work, where((gain > 0.0) & (size > 0.0), gain, np.nan))
        add_to_rows(work.tile, width, output, work.starts)
