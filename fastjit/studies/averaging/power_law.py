"""A power law in the number of pulses averaged, with a break if the data call for one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.averaging.result import PowerLaw

_FEWEST_GROUPS = 8  # with fewer, the logarithm of a scatter is far from normal
_FEWEST_SIZES = 3  # one more than a line has parameters
_FEWEST_SIZES_FOR_BREAK = 5
_KNEES_PER_SIZE = 8
_SHARED = 0.9  # of the correlation that Gaussian TOAs would give two sizes; at 1 the fit leans too hard on it
_BREAK_CHI_SQUARE = 13.8  # chance gives two more parameters this much once in a thousand


def fit_power_law(
    pulses: NDArray[np.float64], value: NDArray[np.float64], error: NDArray[np.float64], groups: NDArray[np.int64]
) -> PowerLaw:
    """Fit (size,) values, each from so many groups of the same pulses, which makes their errors correlated."""
    used = (value > 0) & (error > 0) & (groups >= _FEWEST_GROUPS)
    if used.sum() < _FEWEST_SIZES:
        nothing = Unsupported("fewer than three sizes of average could be timed")
        return PowerLaw(low_slope=nothing, high_slope=nothing, break_at=nothing, curve=np.full(len(value), np.nan))
    x = np.log(pulses[used])
    sigma = np.maximum(error[used] / value[used], 1e-6)
    y = np.log(value[used]) + sigma**2  # a logarithm lies low by about this
    whiten = _whitening(groups[used]) / sigma

    def solve(knee: float | None) -> tuple[float, NDArray[np.float64]]:
        matrix = whiten @ _design(x, knee)
        best = np.linalg.lstsq(matrix, whiten @ y)[0]
        return float(np.sum((matrix @ best - whiten @ y) ** 2)), best

    knee = None
    if len(x) >= _FEWEST_SIZES_FOR_BREAK:
        knees = np.linspace(x[1], x[-2], _KNEES_PER_SIZE * len(x))[1:-1]
        misfits = np.array([solve(trial)[0] for trial in knees])
        if solve(None)[0] - misfits.min() > _BREAK_CHI_SQUARE:
            knee = float(knees[misfits.argmin()])
    misfit, best = solve(knee)

    jacobian = _design(x, knee)
    if knee is not None:
        jacobian = np.column_stack([jacobian, -np.where(x < knee, best[1], best[2])])
    # A curve that is not truly a broken line leaves a misfit, and the errors grow with it.
    scale = max(1.0, misfit / (len(x) - jacobian.shape[1]))
    whitened = whiten @ jacobian
    errors = np.sqrt(scale * np.diag(np.linalg.pinv(whitened.T @ whitened)))

    low_slope = Estimate(float(best[1]), float(errors[1]))
    curve = np.exp(_design(np.log(pulses), knee) @ best)
    if knee is None:
        no_break = none_found("one power law fits as well as two")
        return PowerLaw(low_slope=low_slope, high_slope=low_slope, break_at=no_break, curve=curve)
    return PowerLaw(
        low_slope=low_slope,
        high_slope=Estimate(float(best[2]), float(errors[2])),
        break_at=Estimate(float(np.exp(knee)), float(np.exp(knee) * errors[3])),
        curve=curve,
    )


def _design(x: NDArray[np.float64], knee: float | None) -> NDArray[np.float64]:
    """(point, parameter): the intercept, and one slope or those on each side of a knee."""
    slopes = [x] if knee is None else [np.minimum(x - knee, 0), np.maximum(x - knee, 0)]
    return np.column_stack([np.ones(len(x)), *slopes])


def _whitening(groups: NDArray[np.int64]) -> NDArray[Any]:
    correlation = _SHARED * np.sqrt(np.minimum.outer(groups, groups) / np.maximum.outer(groups, groups))
    np.fill_diagonal(correlation, 1)
    return np.linalg.inv(np.linalg.cholesky(correlation))
