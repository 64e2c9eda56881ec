"""Measuring the onset and the decay of one abrupt change, in a series of one component."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.results.estimate import Estimate
from fastjit.studies.states.change_search import Blocks, explained_by_onset, exponential
from fastjit.studies.states.regression import regress
from fastjit.studies.states.shape_series import ShapeSeries

_ONSET_VARIANCE_FACTOR = 1.5  # an onset rests on a few rows, whose jitter is far from Gaussian
_ONSET_REACH_IN_DECAYS = 3  # any further from the candidate is another change
_ONSET_REACH_IN_SPANS = 1 / 64  # more, for the length of the blocks that were searched

_BLOCKS_BEFORE = 8  # enough to fix the trend
_BLOCKS_AFTER = 96  # ever longer, so that the curve is nearly straight across each
_BRIGHTENING_PRIOR = 0.6  # the rms of log(1 + brightening)
_MOST_LOG_BRIGHTENING = 3
_DECAY_RANGE = (0.5, 100)  # the least in rows, and the most in lengths of the observation
_EVIDENCE_FOR_REMAINDER = 6  # χ², which chance gives about once in a hundred
_MOST_REMAINING = 0.9  # more is a lasting change with a little wander
_TOLERANCE = 1e-4  # of the fit, far inside its errors


def measure_onset(series: ShapeSeries, near: float, decay: float, variance: float) -> tuple[int, Estimate]:
    """The likeliest first row of a change, and the mean and rms of its time. `variance` is that of a row."""
    rows = Blocks.of(series, np.arange(series.rows))
    (explained,) = explained_by_onset(rows, rows.sums, np.array([decay]))
    reach = _ONSET_REACH_IN_DECAYS * decay + _ONSET_REACH_IN_SPANS * np.ptp(series.time)
    explained[abs(series.time - near) > reach] = 0
    log_likelihood = (explained - explained.max()) / (2 * _ONSET_VARIANCE_FACTOR * variance)

    # It may have begun at any time in a gap before that row, unless it would have decayed since.
    gap = np.diff(series.time, prepend=series.time[0]).clip(1, max(decay, 1))
    chance = gap * np.exp(log_likelihood)
    middle = series.time - (gap - 1) / 2
    uniform_variance = np.maximum(gap**2 - 1, 1) / 12
    mean = np.average(middle, weights=chance)
    spread = np.average((middle - mean) ** 2 + uniform_variance, weights=chance)
    return int(chance.argmax()), Estimate(float(mean), float(np.sqrt(spread)))


@dataclass(frozen=True)
class Decay:
    """A change of strength e that brightens the pulse by a share c of that changes its shape by e / (1 + c e)."""

    onset: float  # the time of the first changed row
    time: float  # in which e falls by a factor e
    log_error: float  # of that time
    brightening: float  # c
    remaining: float  # the share of the change that never decays
    chi_squared: float  # that it leaves

    def curve(self, time: NDArray[Any]) -> NDArray[np.float32]:
        """The change of shape at each time: 0 before the onset and 1 at it."""
        fading = _fading(time, self.onset, self.time, self.brightening)
        return ((1 - self.remaining) * fading + self.remaining * (time >= self.onset)).astype(np.float32)


def measure_decay(
    series: ShapeSeries, first: int, guess: float, variance: float, variance_left: Callable[[Decay], float]
) -> Decay:
    """The decay of a change that starts in row `first`: whole, unless it is clearly not.

    That is judged by the `variance_left` by the partial decay, since a wrong curve leaves much that looks like wander.
    """
    before = np.linspace(0, first, _BLOCKS_BEFORE).astype(int)
    after = first - 1 + np.geomspace(1, series.rows - first, _BLOCKS_AFTER).astype(int)
    blocks = Blocks.of(series, np.union1d(before, after))
    whole = _fit_decay(blocks, series.time[first], guess, variance, partial=False)
    partial = _fit_decay(blocks, series.time[first], guess / np.e, variance, partial=True)
    if not 0 < partial.remaining < _MOST_REMAINING:
        return whole
    gain = (whole.chi_squared - partial.chi_squared) * variance / variance_left(partial)
    return partial if gain > _EVIDENCE_FOR_REMAINDER else whole


def _fit_decay(blocks: Blocks, onset: float, guess: float, variance: float, partial: bool) -> Decay:
    """Least squares in log(decay time) and log(1 + brightening). The sizes are linear, and are solved for."""
    from scipy.optimize import least_squares

    values = blocks.values[:, 0] / np.sqrt(variance)
    step = (blocks.time >= onset).astype(float)

    def design(logs: NDArray[Any]) -> NDArray[np.float64]:
        fading = _fading(blocks.time, onset, np.exp(logs[0]), np.expm1(logs[1]))
        curves = np.stack([fading, step] if partial else [fading])
        return blocks.detrended(curves) * np.sqrt(blocks.weights)

    def residuals(logs: NDArray[Any]) -> NDArray[np.float64]:
        curves = design(logs)
        return np.append(values - regress(curves, values) @ curves, logs[1] / _BRIGHTENING_PRIOR)

    lower = [np.log(_DECAY_RANGE[0]), -_MOST_LOG_BRIGHTENING]
    upper = [np.log(_DECAY_RANGE[1] * np.ptp(blocks.time)), _MOST_LOG_BRIGHTENING]
    start = np.clip([np.log(guess), 0], lower, upper)
    fit = least_squares(residuals, start, bounds=(lower, upper), ftol=_TOLERANCE, xtol=_TOLERANCE)

    information = fit.jac.T @ fit.jac
    on_time_alone = information[0, 0] - information[0, 1] ** 2 / information[1, 1]
    sizes = regress(design(fit.x), values)
    return Decay(
        onset=onset,
        time=float(np.exp(fit.x[0])),
        log_error=float(max(on_time_alone, TINY) ** -0.5),
        brightening=float(np.expm1(fit.x[1])),
        remaining=float(sizes[1] / (sizes.sum() + TINY)) if partial else 0.0,
        chi_squared=2 * fit.cost,
    )


def _fading(time: NDArray[Any], onset: float, decay: float, brightening: float) -> NDArray[np.float64]:
    strength = exponential(time, onset, decay)
    return strength * (1 + brightening) / (1 + brightening * strength)
