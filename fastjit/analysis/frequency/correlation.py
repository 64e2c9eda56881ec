"""Correlations between the TOAs of different frequencies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.estimate import Estimate, Unsupported
from fastjit.analysis.profiles import wrap
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import SEGMENTS, segment_of

_FEWEST_ROWS = 10
_RIVALS = 64  # pairs that might be the weakest in a resample
_RESAMPLES = 400


def usable_residuals(toa: NDArray[Any], strong: NDArray[np.bool_], centre: Any) -> NDArray[np.float64]:
    """TOAs less `centre`, in [−0.5, 0.5); NaN where a profile is not strong enough to trust."""
    return np.where(strong, wrap(toa.astype(np.float64) - centre), np.nan)


def column_phasors(toa: NDArray[Any], strong: NDArray[np.bool_]) -> NDArray[np.complex128]:
    """Σ exp(2πi toa) over each column's strong (row, column) TOAs. Its angle is their mean, across the wrap."""
    angle = (2 * np.pi * wrap(toa)).astype(np.float32)
    real, imag = (part(angle).sum(axis=0, where=strong, dtype=np.float64) for part in (np.cos, np.sin))
    return real + 1j * imag


def weakest_correlation(residuals: NDArray[np.float64], moments: PairMoments) -> Estimate | Unsupported:
    """The least correlation between two columns of (row, column) residuals.

    The least of many noisy values lies low. The error is the rms change of the least value when
    stretches of rows are resampled, so it holds part of that bias as well as the scatter.
    """
    if residuals.shape[1] < 2:
        return Unsupported("there is only one subband")
    matrix = moments.correlation
    first, second = np.nonzero(np.triu(np.isfinite(matrix) & (moments.count >= _FEWEST_ROWS), 1))
    if not first.size:
        return Unsupported(f"no two subbands share {_FEWEST_ROWS} groups that are bright enough to time")
    weakest = np.argsort(matrix[first, second], kind="stable")[:_RIVALS]
    first, second = first[weakest], second[weakest]

    segment = segment_of(np.arange(len(residuals)), len(residuals))
    sums = np.zeros((min(SEGMENTS, len(residuals)), 6, len(first)))
    for index, total in enumerate(sums):
        rows = residuals[segment == index]
        x, y = rows[:, first] - moments.mean[first, second], rows[:, second] - moments.mean[second, first]
        total[:] = np.sum([np.ones(x.shape), x, y, x * x, y * y, x * y], axis=1, where=np.isfinite(x + y))
    draws = np.random.default_rng(0).multinomial(len(sums), np.full(len(sums), 1 / len(sums)), _RESAMPLES)
    n, x, y, xx, yy, xy = np.einsum("ds,smp->mdp", draws, sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        least = np.fmin.reduce(np.clip((n * xy - x * y) / np.sqrt((n * xx - x * x) * (n * yy - y * y)), -1, 1), axis=1)
    value = float(matrix[first[0], second[0]])
    return Estimate(value, float(np.sqrt(np.nanmean((least - value) ** 2))))
