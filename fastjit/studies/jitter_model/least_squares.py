"""Least squares on the moments, for a given number of components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.jitter_model.moments import Moments
from fastjit.studies.jitter_model.parameters import COMMON, KINDS, LOG_AREA, LOG_WIDTH, PHASE, Vector, component_rows

# The bounds only keep the arithmetic finite. Areas are in units of the mean's largest sample.
WIDEST = 0.3  # cycles: any wider is a baseline
LEAST_AREA = 1e-7
_MOST_AREA = 100
_NARROWEST = 0.3  # of the narrowest kernel, which cannot tell such widths apart
_MOST_MODULATION_SQUARED = 1e4
_MOST_JITTER_SHARE = 0.99

MOST_STEPS = 20  # a fit that needs more is crawling along a valley, and gains nothing significant
_TOLERANCE = 2e-3  # of the cost: where the model misfits, smaller gains mean nothing
_LEAST_GAIN = 0.01  # of χ², which moves no parameter by over a tenth of its error
_FIRST_DAMPING = 1e-3
_DAMPING_FALL = 5  # after a step that gains
_DAMPING_RISE = 10  # after one that does not
_LEAST_RAISED_DAMPING = 1e-4  # any less would repeat the failed step
_SETTLED_DAMPING = 0.1  # with more, a short step is no sign of the minimum
_MOST_DAMPING = 1e4
_RIDGE = 1e-10  # for parameters that the data do not constrain
_LEAST_CURVATURE = 1e-200  # a parameter with less has no effect, and is not scaled


@dataclass(frozen=True)
class Solution:
    parameters: Vector
    residual: Vector  # (entry,)
    jacobian: NDArray[np.float64]  # (parameter, entry)
    common: bool  # whether the common modulation is fitted

    @classmethod
    def at(cls, moments: Moments, parameters: Vector, common: bool) -> Solution:
        model, jacobian = moments.predict(parameters)
        if not common:
            jacobian[COMMON] = 0
        return cls(parameters, moments.measured - model, jacobian, common)

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def count(self) -> int:
        """Of components."""
        return len(self.parameters) // KINDS

    def response(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """How the parameters would follow (..., entry) changes of the moments, if they had no bounds."""
        return _solve(self.jacobian @ self.jacobian.T, self.jacobian @ changes.T, _RIDGE).T

    def unexplained(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The part of those changes that the parameters could not follow."""
        return changes - self.response(changes) @ self.jacobian


def refine(moments: Moments, start: Solution, steps: int = MOST_STEPS, tolerance: float = _TOLERANCE) -> Solution:
    """Levenberg and Marquardt's method, holding any parameter that presses on its bound.

    It stops when a step promises less than `tolerance` of the cost. With scipy.optimize.least_squares in its
    place, the search took 1.4 to 2 times as long to reach the same number of components.
    """
    low, high = bounds(moments, start.count)
    best = start
    damping = _FIRST_DAMPING
    for _ in range(steps):
        parameters = best.parameters
        gradient = best.jacobian @ best.residual
        held = ((parameters <= low) & (gradient < 0)) | ((parameters >= high) & (gradient > 0))
        curvature = best.jacobian @ best.jacobian.T
        step = np.zeros(len(parameters))
        step[~held] = _solve(curvature[np.ix_(~held, ~held)], gradient[~held], damping)
        if step @ gradient < _LEAST_GAIN + tolerance * best.cost and damping <= _SETTLED_DAMPING:
            break
        moved = np.clip(parameters + _shortened(step, parameters), low, high)
        trial = Solution.at(moments, moved, best.common)
        if trial.cost < best.cost:
            best = trial
            damping /= _DAMPING_FALL
            continue
        damping = max(_DAMPING_RISE * damping, _LEAST_RAISED_DAMPING)
        if damping > _MOST_DAMPING:
            break
    return best


def bounds(moments: Moments, count: int) -> tuple[Vector, Vector]:
    """The lowest and highest parameters of so many components."""
    narrowest = _NARROWEST * moments.smoothing.width.min()
    low = [-np.inf, np.log(narrowest), np.log(LEAST_AREA), 0, 0]
    high = [np.inf, np.log(WIDEST), np.log(_MOST_AREA), _MOST_MODULATION_SQUARED, _MOST_JITTER_SHARE]
    return np.array([*low * count, 0]), np.array([*high * count, _MOST_MODULATION_SQUARED])


def _shortened(step: Vector, parameters: Vector) -> Vector:
    """So that no component moves by more than its width, or changes its width or area by more than a factor e."""
    change = component_rows(step)
    widths_moved = change[:, PHASE] / np.exp(component_rows(parameters)[:, LOG_WIDTH])
    longest = max(abs(widths_moved).max(), abs(change[:, [LOG_WIDTH, LOG_AREA]]).max())
    return step / max(longest, 1)


def _solve(curvature: NDArray[np.float64], right: NDArray[np.float64], damping: float) -> NDArray[np.float64]:
    diagonal = curvature.diagonal()
    scale = np.sqrt(np.where(diagonal > _LEAST_CURVATURE, diagonal, 1))
    damped = curvature / np.outer(scale, scale) + max(damping, _RIDGE) * np.eye(len(scale))
    scaled = np.linalg.solve(damped, (right.T / scale).T)
    return (scaled.T / scale).T
