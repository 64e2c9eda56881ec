"""Least squares on the moments, adding components for as long as the data ask for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.jitter_model.moments import (
    AREA,
    JITTER,
    KINDS,
    MODULATION,
    PHASE,
    WIDTH,
    Moments,
    Vector,
    component_rows,
)

MOST_COMPONENTS = 6
_NEW_COMPONENT = 5.0  # σ; high, because its phase and width were searched for
_COMMON_MODULATION = 3.5  # σ
_WIDEST, _FAINTEST, _MOST_JITTER = 0.3, 1e-7, 0.99


@dataclass(frozen=True)
class Solution:
    parameters: Vector
    residual: Vector  # (entry,)
    jacobian: NDArray[np.float64]  # (parameter, entry)
    common: bool  # whether the common modulation is fitted

    @classmethod
    def at(cls, moments: Moments, parameters: Vector, common: bool) -> Solution:
        model, jacobian = moments.predict(parameters)
        jacobian[-1] *= common
        return cls(parameters, moments.measured - model, jacobian, common)

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def count(self) -> int:
        return len(self.parameters) // KINDS

    def response(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """How the parameters would follow (..., entry) changes of the moments, if they had no bounds."""
        return _solve(self.jacobian @ self.jacobian.T, self.jacobian @ changes.T, 1e-10).T

    def left_over(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The part of those changes that the parameters could not follow."""
        return changes - self.response(changes) @ self.jacobian


def find_components(moments: Moments) -> Solution:
    """The fewest components beyond which another is not significant."""
    first = np.append(_new_component(moments, moments.measured), 0.0)
    best = refine(moments, Solution.at(moments, first, common=False))
    while best.count < MOST_COMPONENTS:
        richer = _with_common_modulation(moments, _one_more(moments, best))
        if significance(moments, best, richer) < _NEW_COMPONENT:
            break
        best = richer
    while best.count > 1 and _has_spare(moments, best):
        poorer = _one_fewer(moments, best)
        if significance(moments, poorer, best) >= _NEW_COMPONENT:
            break
        best = poorer
    if best.common:
        plain = refine(moments, Solution.at(moments, np.append(best.parameters[:-1], 0.0), common=False))
        if significance(moments, plain, best) < _COMMON_MODULATION:
            return plain
    return best


def significance(moments: Moments, poorer: Solution, richer: Solution) -> float:
    """The gain of one fit over another in σ, by the segments' scatter along the way from one to the other.

    The mean is also tried alone, since the covariance of heavy-tailed pulses is slow to become significant.
    """
    best = 0.0
    if richer.cost < poorer.cost:
        chance = moments.deviations, poorer.left_over(moments.deviations)  # a giant pulse drags the fit with it
        for entries in (slice(None), slice(moments.directions)):
            before, after = poorer.residual[entries], richer.residual[entries]
            step = before - after
            variance = np.max([*(np.sum((pull[:, entries] @ step) ** 2) for pull in chance), step @ step, 1e-300])
            best = max(best, (before @ before - after @ after) / np.sqrt(variance))
    return best


def refine(moments: Moments, start: Solution, steps: int = 20, tolerance: float = 2e-3) -> Solution:
    """Levenberg and Marquardt's method, holding any parameter that presses on its bound.

    It stops when a step promises less than `tolerance` of the cost.
    """
    low, high = _bounds(moments, start.count)
    best, damping = start, 1e-3
    for _ in range(steps):
        parameters, gradient = best.parameters, best.jacobian @ best.residual
        free = ~(((parameters <= low) & (gradient < 0)) | ((parameters >= high) & (gradient > 0)))
        step = np.zeros(len(parameters))
        step[free] = _solve((best.jacobian @ best.jacobian.T)[np.ix_(free, free)], gradient[free], damping)
        if step @ gradient < 0.01 + tolerance * best.cost and damping <= 1e-1:
            break
        rows = component_rows(step)
        stride = abs(np.r_[rows[:, PHASE] / np.exp(component_rows(parameters)[:, WIDTH]), *rows[:, [WIDTH, AREA]].T])
        trial = Solution.at(moments, np.clip(parameters + step / max(stride.max(), 1), low, high), best.common)
        if trial.cost < best.cost:
            best, damping = trial, damping / 5
        elif (damping := max(10 * damping, 1e-4)) > 1e4:
            break
    return best


def _solve(curvature: NDArray[np.float64], right: NDArray[np.float64], damping: float) -> NDArray[np.float64]:
    scale = np.sqrt(np.where(curvature.diagonal() > 1e-200, curvature.diagonal(), 1))
    damped = curvature / np.outer(scale, scale) + max(damping, 1e-10) * np.eye(len(scale))
    return (np.linalg.solve(damped, (right.T / scale).T).T / scale).T


def _bounds(moments: Moments, count: int) -> tuple[Vector, Vector]:
    low = [-np.inf, np.log(0.3 * moments.probes.width.min()), np.log(_FAINTEST), 0, 0]
    return np.r_[low * count, 0], np.r_[[np.inf, np.log(_WIDEST), np.log(100), 1e4, _MOST_JITTER] * count, 1e4]


def _new_component(moments: Moments, residual: Vector) -> Vector:
    """The steady component that best matches what is left of the mean."""
    probes, found = moments.probes, []
    for width in np.geomspace(probes.width.min(), min(probes.width.sum() / 3, _WIDEST), 6):
        shapes = moments.mean_shapes(probes.phase, width)
        match, norm = shapes @ residual[: moments.directions], np.sum(shapes**2, axis=1) + 1e-300
        at = np.argmax(score := match / np.sqrt(norm))
        area = np.clip(match[at] / norm[at], 100 * _FAINTEST, 1)
        found.append((score[at], probes.phase[at], np.log(width), np.log(area), 0, 0))
    return np.array(max(found)[1:])


def _one_more(moments: Moments, solution: Solution) -> Solution:
    """The best of adding a component and of splitting each one in two."""
    rows = component_rows(solution.parameters)
    starts = [np.vstack([rows, _new_component(moments, solution.residual)])]
    for index, row in enumerate(rows):
        halves = np.array([row, row])
        halves[:, PHASE] += np.exp(row[WIDTH]) * np.array([-0.6, 0.6])
        halves[:, [WIDTH, AREA]] += np.log([0.8, 0.5])
        halves[:, JITTER] /= 2
        halves[:, MODULATION] *= 1.5
        starts.append(np.vstack([np.delete(rows, index, axis=0), halves]))
    return _best_of(moments, starts, solution)


def _has_spare(moments: Moments, solution: Solution) -> bool:
    """Whether some component's area is in doubt, as when an early one stood in for two that came later."""
    errors = np.linalg.norm(solution.response(moments.deviations), axis=0)
    return bool(component_rows(errors)[:, AREA].max() > 1 / _NEW_COMPONENT)


def _one_fewer(moments: Moments, solution: Solution) -> Solution:
    rows = component_rows(solution.parameters)
    return _best_of(moments, [np.delete(rows, index, axis=0) for index in range(len(rows))], solution)


def _best_of(moments: Moments, starts: list[NDArray[np.float64]], like: Solution) -> Solution:
    """Take each start a few steps, and only the most promising to the end."""
    bounds, common = _bounds(moments, len(starts[0])), like.common and len(starts[0]) > 1
    field = [
        Solution.at(moments, np.clip(np.append(rows, like.parameters[-1] * common), *bounds), common) for rows in starts
    ]
    field = sorted(field, key=lambda one: np.linalg.norm(one.left_over(one.residual)))[:3]
    for steps, survivors in ((2, 2), (2, 1), (20, 1)):
        field = sorted((refine(moments, one, steps) for one in field), key=lambda one: one.cost)[:survivors]
    return field[0]


def _with_common_modulation(moments: Moments, solution: Solution) -> Solution:
    if solution.common:
        return solution
    richer = refine(moments, Solution.at(moments, solution.parameters, common=True), 4)
    return richer if significance(moments, solution, richer) >= _COMMON_MODULATION else solution
