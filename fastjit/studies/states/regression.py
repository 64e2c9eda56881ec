"""Small linear tools that the searches share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fastjit.reducers.tiny import TINY

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_LAGS_IN_SERIES = 16  # the longest lag must fit into a series so often, or its coefficient is mostly noise
_NEIGHBOURS = 12  # on each side, for a local mean: enough to average the jitter, and fewer than a scintle
_RIDGE = 1e-10  # lets predictors be degenerate
_LEAST_VARIANCE = 1e-8  # of the largest: any less is rounding


def past_sums(values: NDArray[Any], spans: NDArray[np.int64]) -> NDArray[np.float64]:
    """(span, row): the sums of (row,) values over the `span` rows before each."""
    longest = int(spans.max())
    totals = np.concatenate([np.zeros(longest + 1), np.cumsum(values[:-1], dtype=np.float64)])
    return np.stack([totals[longest:] - totals[longest - span : len(totals) - span] for span in spans])


def lagged_sums(values: NDArray[Any]) -> NDArray[np.float64]:
    """(predictor, row): sums of earlier (row,) values over ever longer ranges of lag.

    An autoregression on them predicts any smooth or periodic wander, which modes and abrupt changes must beat.
    """
    count = max(int(np.searchsorted(_LAGS, len(values) / _LAGS_IN_SERIES, "right")), 2)
    return np.diff(past_sums(values, _LAGS[:count]), axis=0, prepend=0)


def regress(predictors: NDArray[Any], values: NDArray[Any]) -> NDArray[np.float64]:
    """The least-squares coefficients of (predictor, row) for (row, ...) values."""
    return solve_normal(predictors @ predictors.T, predictors @ values)


def solve_normal(normal: NDArray[Any], products: NDArray[Any]) -> NDArray[np.float64]:
    """Solve normal equations, even if they are singular."""
    ridge = np.diag(_RIDGE * np.diag(normal) + TINY)
    return np.linalg.solve(normal + ridge, products)


def unexplained(predictors: NDArray[Any], values: NDArray[Any]) -> NDArray[np.float64]:
    """What a least-squares fit of (predictor, row) leaves of (row, ...) values."""
    return values - predictors.T @ regress(predictors, values)


def whitener(covariance: NDArray[Any]) -> NDArray[np.float64]:
    """The matrix that takes rows of this covariance to rows of the identity."""
    variances, vectors = np.linalg.eigh(covariance)
    floor = _LEAST_VARIANCE * variances[-1] + np.finfo(np.float32).tiny
    return vectors / np.sqrt(np.maximum(variances, floor))


def quantiles_of(values: NDArray[Any]) -> NDArray[np.float64]:
    """Each of the (row,) values' ranks, from 0 to 1."""
    quantiles = np.empty(len(values))
    quantiles[values.argsort()] = (np.arange(len(values)) + 0.5) / len(values)
    return quantiles


def normal_scores(values: NDArray[Any]) -> NDArray[np.float64]:
    """Unit normal deviates in the same order as the (row,) values."""
    return ndtri(quantiles_of(values))


def neighbour_correlation(values: NDArray[Any]) -> float:
    """The correlation of (row, ...) values of zero mean with those in the next row."""
    return float(np.sum(values[1:] * values[:-1]) / (np.sum(values**2) + TINY))


def mean_of_neighbours(values: NDArray[Any]) -> NDArray[np.float64]:
    """The mean of the (row,) values around each, without its own."""
    padded = np.pad(values, (_NEIGHBOURS + 1, _NEIGHBOURS), "reflect")
    totals = np.cumsum(padded, dtype=np.float64)
    window = 2 * _NEIGHBOURS + 1
    return (totals[window:] - totals[:-window] - values) / (window - 1)
