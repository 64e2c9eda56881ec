"""The TOAs of averages of 1, 2, 4, … rows, in order and shuffled.

Small averages are made inside each stretch. Large ones are built from at most 256 sums that span the stretches, so
no more than a stretch is ever in memory.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import MOST_STRETCHES, Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.reducers.sums import LabelledSums
from fastjit.studies.components.shapes import ShapeBasis
from fastjit.studies.study import Sweeping

FEWEST_AVERAGES = 4  # of one size, for them to have a scatter
_MOST_SUMS = MOST_STRETCHES // 2  # so that every size below theirs fits in a stretch
_LARGEST_SNR = 1e30  # that float32 holds with room to spare


@dataclass(frozen=True)
class TimedAverages:
    """Float32 values for each average of one size."""

    toa: NDArray[np.float32]
    error: NDArray[np.float32]  # from radiometer noise
    snr: NDArray[np.float32]
    mismatch: NDArray[np.float32]
    noise_mismatch: NDArray[np.float32]  # what noise alone would give
    score_noise: NDArray[np.float32]  # the rms that noise gives each score
    scores: NDArray[np.float32]  # (average, shape)


_Sizes = tuple[Rowwise[TimedAverages], ...]


def time_averages(pulses: Pulses, basis: ShapeBasis) -> Sweeping[tuple[list[TimedAverages], list[TimedAverages]]]:
    """For each size, the averages of rows in order, with their shape scores; and of rows in random order."""
    mean = pulses.mean
    sizes = max((mean.rows // FEWEST_AVERAGES).bit_length(), 1)
    small_sizes = (mean.rows // _MOST_SUMS).bit_length()
    sum_rows = 1 << small_sizes
    label = np.arange(mean.rows) // sum_rows
    label[mean.rows // sum_rows * sum_rows :] = -1
    shuffled_label = np.random.default_rng(0).permutation(label)

    small, small_shuffled, sums, shuffled_sums = yield from pulses.sweep(
        functools.partial(_average_stretch, mean, basis, small_sizes),
        pulses.with_zapped(label, -1),
        pulses.with_zapped(shuffled_label, -1),
    )
    in_order = [size.joined() for size in small]
    in_order += _time_doubling(sums.means.astype(np.float32), sum_rows, sizes - small_sizes, mean, basis)
    shuffled = in_order[:small_sizes][:1] + [size.joined() for size in small_shuffled]
    shuffled += _time_doubling(shuffled_sums.means.astype(np.float32), sum_rows, sizes - small_sizes, mean, None)
    shuffled[0] = in_order[0]  # single rows are the same in any order
    return in_order, shuffled


def _average_stretch(
    mean: MeanPulse,
    basis: ShapeBasis,
    sizes: int,
    stretch: Stretch,
    label: NDArray[np.int64],
    shuffled_label: NDArray[np.int64],
) -> tuple[_Sizes, _Sizes, LabelledSums, LabelledSums]:
    profiles = stretch.profiles
    order = np.random.default_rng([1, label[0] + 1]).permutation(len(profiles))
    in_order = _time_doubling(profiles, 1, sizes, mean, basis)
    shuffled = _time_doubling(_pair_means(profiles[order]), 2, sizes - 1, mean, None)
    return (
        tuple(map(Rowwise.of, in_order)),
        tuple(map(Rowwise.of, shuffled)),
        LabelledSums.of(profiles, label),
        LabelledSums.of(profiles, shuffled_label),
    )


def _time_doubling(
    profiles: NDArray[np.float32], rows: int, sizes: int, mean: MeanPulse, basis: ShapeBasis | None
) -> list[TimedAverages]:
    """Time (average, bin) means of so many rows each, then means of their pairs, and so on for so many sizes."""
    timed = []
    for size in range(sizes):
        timed.append(_time(profiles, (rows << size) / mean.rows, mean, basis))
        profiles = _pair_means(profiles)
    return timed


def _pair_means(profiles: NDArray[np.float32]) -> NDArray[np.float32]:
    means = profiles[:-1:2] + profiles[1::2]
    means *= 0.5
    return means


def _time(profiles: NDArray[np.float32], share: float, mean: MeanPulse, basis: ShapeBasis | None) -> TimedAverages:
    """Each average is this share of the mean profile."""
    _, fit = mean.time(profiles, share)
    with np.errstate(invalid="ignore", divide="ignore"):
        noise = fit.noise / fit.amplitude
        noise_mismatch = 1 - 1 / np.sqrt(1 + noise**2 / np.mean(mean.shape**2))
    return TimedAverages(
        toa=fit.toa.astype(np.float32),
        error=fit.toa_error.astype(np.float32),
        snr=np.minimum(fit.snr, _LARGEST_SNR).astype(np.float32),
        mismatch=fit.mismatch.astype(np.float32),
        noise_mismatch=noise_mismatch.astype(np.float32),
        score_noise=noise.astype(np.float32),
        scores=basis.scores(profiles, fit) if basis else np.empty((len(profiles), 0), np.float32),
    )
