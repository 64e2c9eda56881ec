"""Correlations between the TOAs of different frequencies."""

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.reducers.sums import SEGMENTS, segment_of
from fastjit.results.estimate import Estimate, Unsupported

_FEWEST_ROWS = 10  # that a pair shares, for its correlation to mean anything
_RIVALS = 64  # pairs that might be the weakest in a resample
_RESAMPLES = 400
_FEWEST_FITTED = 15  # pairs: three for each term of the smooth fit
_CHANCE_SIGMA = 3


def weakest_correlation(residuals: NDArray[np.float64], moments: PairMoments) -> Estimate | Unsupported:
    """The least correlation between two columns of (row, column) residuals.

    The least of many noisy values lies low, and the error holds that bias too: it is the rms distance of the least
    value, when stretches of rows are resampled, from the least of a smooth fit to the matrix.
    """
    if residuals.shape[1] < 2:
        return Unsupported("there is only one subband")
    matrix = moments.correlation
    first, second = np.nonzero(np.triu(np.isfinite(matrix) & (moments.count >= _FEWEST_ROWS), 1))
    if not first.size:
        return Unsupported(f"no two subbands share {_FEWEST_ROWS} groups that are bright enough to time")
    smooth = _least_of_smooth_fit(matrix[first, second], first, second)
    weakest = np.argsort(matrix[first, second], kind="stable")[:_RIVALS]
    value = float(matrix[first[weakest[0]], second[weakest[0]]])
    resampled = _resampled_least(residuals, moments, first[weakest], second[weakest])
    return Estimate(value, float(np.sqrt(np.nanmean((resampled - max(smooth, value)) ** 2))))


def _resampled_least(
    residuals: NDArray[np.float64], moments: PairMoments, first: NDArray[np.int64], second: NDArray[np.int64]
) -> NDArray[np.float64]:
    """(resample,): the least correlation among some pairs, when segments of the rows are drawn with replacement."""
    segment = segment_of(np.arange(len(residuals)), len(residuals))
    sums = np.zeros((min(SEGMENTS, len(residuals)), 6, len(first)))
    for index, total in enumerate(sums):
        rows = residuals[segment == index]
        x = rows[:, first] - moments.mean[first, second]
        y = rows[:, second] - moments.mean[second, first]
        total[:] = np.sum([np.ones(x.shape), x, y, x * x, y * y, x * y], axis=1, where=np.isfinite(x + y))

    draws = np.random.default_rng(0).multinomial(len(sums), np.full(len(sums), 1 / len(sums)), _RESAMPLES)
    count, x, y, xx, yy, xy = np.einsum("ds,smp->mdp", draws, sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = (count * xy - x * y) / np.sqrt((count * xx - x * x) * (count * yy - y * y))
        return np.fmin.reduce(np.clip(correlation, -1, 1), axis=1)


def _least_of_smooth_fit(values: NDArray[np.float64], first: NDArray[np.int64], second: NDArray[np.int64]) -> float:
    """Fit Fisher's z with a quadratic in the pair's separation, and one across the band for each of the two."""
    if len(values) < _FEWEST_FITTED:
        return float(values.min())
    x = first / second.max()
    y = second / second.max()
    design = np.column_stack([np.ones(len(x)), x + y, x * x + y * y, y - x, (y - x) ** 2])
    z = np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))
    fitted = design @ np.linalg.lstsq(design, z)[0]
    # A subband that is truly unlike its neighbours lies further below the fit than chance would put it.
    chance = _CHANCE_SIGMA * MAD_TO_SIGMA * np.median(abs(z - fitted))
    return float(np.tanh(min(fitted.min(), z.min() + chance)))
