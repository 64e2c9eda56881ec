"""Adding components for as long as the data ask for them."""

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.studies.jitter_model.least_squares import LEAST_AREA, MOST_STEPS, WIDEST, Solution, bounds, refine
from fastjit.studies.jitter_model.moments import Moments
from fastjit.studies.jitter_model.parameters import (
    COMMON,
    JITTER_SHARE,
    LOG_AREA,
    LOG_WIDTH,
    MODULATION_SQUARED,
    PHASE,
    Vector,
    component_rows,
)

MOST_COMPONENTS = 6  # the smoothed samples cannot constrain more
_NEW_COMPONENT_SIGMA = 5.0  # high, because its phase and width were searched for
_COMMON_MODULATION_SIGMA = 3.5  # one parameter, but tried with every new component
_COMMON_MODULATION_STEPS = 4  # the moments are nearly linear in it

_TRIAL_WIDTHS = 6  # for a new component: about a factor of two apart
_WIDEST_TRIAL_PARTS = 3  # the widest is the kernels' summed widths over this, and so spans the whole pulse
_LEAST_NEW_AREA = 100 * LEAST_AREA  # clear of the bound, so that it can move
# Two halves that are placed so have the area, width and roughly the variation of the component that was split.
_HALF_OFFSETS = np.array([-0.6, 0.6])  # widths
_HALF_WIDTH = 0.8
_HALF_MODULATION_SQUARED = 1.5
#: Of several starts, so many of the best are taken so many more steps, in turn.
_ROUNDS = ((3, 2), (2, 2), (1, MOST_STEPS))


def find_components(moments: Moments) -> Solution:
    """The fewest components beyond which another is not significant."""
    first = np.append(_new_component(moments, moments.measured), 0.0)
    best = refine(moments, Solution.at(moments, first, common=False))
    while best.count < MOST_COMPONENTS:
        richer = _with_common_modulation(moments, _one_more(moments, best))
        if _significance(moments, best, richer) < _NEW_COMPONENT_SIGMA:
            break
        best = richer
    while best.count > 1 and _has_doubtful_component(moments, best):
        poorer = _one_fewer(moments, best)
        if _significance(moments, poorer, best) >= _NEW_COMPONENT_SIGMA:
            break
        best = poorer
    if best.common:
        without_common = np.append(best.parameters[:COMMON], 0.0)
        plain = refine(moments, Solution.at(moments, without_common, common=False))
        if _significance(moments, plain, best) < _COMMON_MODULATION_SIGMA:
            return plain
    return best


def _significance(moments: Moments, poorer: Solution, richer: Solution) -> float:
    """The gain of one fit over another in σ, by the segments' scatter along the way from one to the other.

    The mean is also tried alone, since the covariance of heavy-tailed pulses is slow to become significant.
    """
    if not richer.cost < poorer.cost:
        return 0.0
    after_fit = poorer.unexplained(moments.deviations)  # a giant pulse drags the fit with it
    best = 0.0
    for entries in (slice(None), slice(moments.directions)):
        before = poorer.residual[entries]
        after = richer.residual[entries]
        step = before - after
        variances = [np.sum((deviations[:, entries] @ step) ** 2) for deviations in (moments.deviations, after_fit)]
        gaussian_variance = step @ step
        error = np.sqrt(np.max([*variances, gaussian_variance, TINY]))
        best = max(best, (before @ before - after @ after) / error)
    return best


def _new_component(moments: Moments, residual: Vector) -> Vector:
    """The parameters of the steady component that best matches what is left of the mean."""
    kernels = moments.smoothing
    widest = min(kernels.width.sum() / _WIDEST_TRIAL_PARTS, WIDEST)
    found = []
    for width in np.geomspace(kernels.width.min(), widest, _TRIAL_WIDTHS):
        shapes = moments.mean_shapes(kernels.phase, width)
        match = shapes @ residual[: moments.directions]
        norm = np.sum(shapes**2, axis=1) + TINY
        snr = match / np.sqrt(norm)
        best = snr.argmax()
        area = np.clip(match[best] / norm[best], _LEAST_NEW_AREA, 1)
        found.append((snr[best], [kernels.phase[best], np.log(width), np.log(area), 0, 0]))
    _, parameters = max(found)
    return np.array(parameters)


def _one_more(moments: Moments, solution: Solution) -> Solution:
    """The best of adding a component and of splitting each one in two."""
    rows = component_rows(solution.parameters)
    starts = [np.vstack([rows, _new_component(moments, solution.residual)])]
    for index, row in enumerate(rows):
        starts.append(np.vstack([np.delete(rows, index, axis=0), _halves(row)]))
    return _best_of(moments, starts, solution)


def _halves(row: Vector) -> NDArray[np.float64]:
    halves = np.array([row, row])
    halves[:, PHASE] += np.exp(row[LOG_WIDTH]) * _HALF_OFFSETS
    halves[:, LOG_WIDTH] += np.log(_HALF_WIDTH)
    halves[:, LOG_AREA] -= np.log(2)
    halves[:, JITTER_SHARE] /= 2
    halves[:, MODULATION_SQUARED] *= _HALF_MODULATION_SQUARED
    return halves


def _has_doubtful_component(moments: Moments, solution: Solution) -> bool:
    """Whether some component's area is in doubt, as when an early one stood in for two that came later."""
    errors = np.linalg.norm(solution.response(moments.deviations), axis=0)
    return bool(component_rows(errors)[:, LOG_AREA].max() > 1 / _NEW_COMPONENT_SIGMA)


def _one_fewer(moments: Moments, solution: Solution) -> Solution:
    rows = component_rows(solution.parameters)
    starts = [np.delete(rows, index, axis=0) for index in range(len(rows))]
    return _best_of(moments, starts, solution)


def _best_of(moments: Moments, starts: list[NDArray[np.float64]], earlier: Solution) -> Solution:
    """Take the best (component, kind) starts a few steps, and only the most promising to the end."""
    count = len(starts[0])
    low, high = bounds(moments, count)
    common = earlier.common and count > 1  # one component's own modulation is the same thing
    common_squared = earlier.parameters[COMMON] if common else 0.0
    candidates = []
    for rows in starts:
        parameters = np.clip(np.append(rows, common_squared), low, high)
        candidates.append(Solution.at(moments, parameters, common))
    candidates.sort(key=lambda one: np.linalg.norm(one.unexplained(one.residual)))
    for kept, steps in _ROUNDS:
        candidates = [refine(moments, one, steps) for one in candidates[:kept]]
        candidates.sort(key=lambda one: one.cost)
    return candidates[0]


def _with_common_modulation(moments: Moments, solution: Solution) -> Solution:
    if solution.common:
        return solution
    richer = refine(moments, Solution.at(moments, solution.parameters, common=True), _COMMON_MODULATION_STEPS)
    return richer if _significance(moments, solution, richer) >= _COMMON_MODULATION_SIGMA else solution
