"""A power law in the number of pulses averaged, with a break if the data call for one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported

_FEWEST_GROUPS = 8  # with fewer, the logarithm of a scatter is far from normal
_BREAK_CHI_SQUARE = 13.8  # chance gives two more parameters this much once in a thousand


@dataclass(frozen=True)
class PowerLaw:
    low_slope: Estimate | Unsupported  #: below the break; the only slope, if there is none
    high_slope: Estimate | Unsupported
    break_at: Estimate | Unsupported  #: pulses
    curve: NDArray[np.float64]  #: the fit at each point given


def fit_power_law(
    pulses: NDArray[np.float64], value: NDArray[np.float64], error: NDArray[np.float64], groups: NDArray[np.int64]
) -> PowerLaw:
    """Fit (level,) values, each from so many groups of the same pulses, which makes their errors correlated."""
    used = (value > 0) & (error > 0) & (groups >= _FEWEST_GROUPS)
    if used.sum() < 3:
        nothing = Unsupported("fewer than three sizes of average could be timed")
        return PowerLaw(nothing, nothing, nothing, np.full(len(value), np.nan))
    x, y, sigma = np.log(pulses[used]), np.log(value[used]), np.maximum(error[used] / value[used], 1e-6)
    count, y = groups[used], y + sigma**2  # a logarithm lies low by about this
    correlation = 0.9 * np.sqrt(np.minimum.outer(count, count) / np.maximum.outer(count, count))
    np.fill_diagonal(correlation, 1)
    whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / sigma

    def design(at: NDArray[np.float64], knee: float | None) -> NDArray[np.float64]:
        columns = [at] if knee is None else [np.minimum(at - knee, 0), np.maximum(at - knee, 0)]
        return np.stack([np.ones(len(at)), *columns], axis=1)

    def solve(knee: float | None) -> tuple[float, NDArray[np.float64]]:
        matrix = whiten @ design(x, knee)
        best = np.linalg.lstsq(matrix, whiten @ y)[0]
        return float(np.sum((matrix @ best - whiten @ y) ** 2)), best

    straight, best = solve(None)
    knee, misfit, jacobian = None, straight, design(x, None)
    if len(x) >= 5:
        knees = np.linspace(x[1], x[-2], 8 * len(x))[1:-1]
        misfits = np.array([solve(trial)[0] for trial in knees])
        if straight - misfits.min() > _BREAK_CHI_SQUARE:
            knee = float(knees[misfits.argmin()])
            misfit, best = solve(knee)
            jacobian = np.column_stack([design(x, knee), -np.where(x < knee, best[1], best[2])])
    # A curve that is not truly a broken line leaves a misfit, and the errors grow with it.
    scale = max(1.0, misfit / (len(x) - jacobian.shape[1]))
    errors = np.sqrt(scale * np.diag(np.linalg.pinv((whiten @ jacobian).T @ (whiten @ jacobian))))
    slopes = [Estimate(float(slope), float(size)) for slope, size in zip(best[1:], errors[1:], strict=False)]
    curve = np.exp(design(np.log(pulses), knee) @ best)
    if knee is None:
        return PowerLaw(slopes[0], slopes[0], Unsupported("one power law fits as well as two"), curve)
    return PowerLaw(slopes[0], slopes[1], Estimate(float(np.exp(knee)), float(np.exp(knee) * errors[3])), curve)
