"""Errors and goodness of fit for the jitter model.

A *scatter* is a (pull, parameter) array of independent pulls on the fitted parameters, which add in quadrature.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.prediction import exact_variance
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.jitter_model.moments import JITTER, PHASE, WIDTH, Moments, Vector, component_rows
from fastjit.studies.jitter_model.result import FittedComponent
from fastjit.studies.jitter_model.search import Solution

_SIGN_FLIPS = 4000


def find_scatters(moments: Moments, solution: Solution, parameters: Vector, trusted: bool) -> list[Vector]:
    """The segments' scatter, and if the model is `trusted`, the one that it expects."""
    chances = [moments.deviations]
    if trusted and moments.pulses_per_row == 1:
        chances.append(moments.expected_deviations(parameters))
    return [np.vstack([solution.response(chance), _misalignment(parameters, moments.rows)]) for chance in chances]


def common_modulation(parameters: Vector, scatters: list[Vector]) -> Estimate:
    return _root(parameters[-1], _error(scatters, np.eye(len(parameters))[-1]))


def describe_components(parameters: Vector, scatters: list[Vector], unit: float) -> tuple[FittedComponent, ...]:
    values, slopes = _linearise(lambda trial: _physical(trial, unit), parameters)
    errors = _error(scatters, slopes)
    # They start after the widest gap, so that a pulse across the wrap stays in order.
    values[:, PHASE] %= 1
    order = np.argsort(values[:, PHASE])
    phases = values[order, PHASE]
    order = np.roll(order, -np.argmax(np.diff(phases, prepend=phases[-1] - 1)))
    return tuple(
        FittedComponent(
            phase=Estimate(value[0], error[0]),
            width=Estimate(value[1], error[1]),
            amplitude=Estimate(value[2], error[2]),
            modulation=_root(value[3], error[3]),
            jitter=_root(value[4], error[4]),
        )
        for value, error in zip(values[order].tolist(), errors[order].tolist(), strict=True)
    )


def predicted_jitter(
    solution: Solution, parameters: Vector, scatters: list[Vector], least: float
) -> Estimate | Unsupported:
    """In cycles for one pulse, if its square lies `least` errors above 0."""
    variance, slopes = _linearise(_jitter_variance, parameters)
    error = _error(scatters, slopes)
    # One giant pulse widens the error, but casts no doubt on there being jitter. Gaussian rows' error shows that.
    gaussian = np.linalg.norm(solution.response(np.linalg.qr(solution.jacobian.T)[0].T) @ slopes)
    if variance > least * min(error, gaussian):
        return _root(variance, error)
    limit = math.sqrt(variance + 3 * error)
    return none_found(f"the model's jitter is not significant (below {limit:.2g} cycles)", upper_limit=limit)


def goodness_of_fit(moments: Moments, solution: Solution) -> tuple[float, float]:
    """The reduced χ², and its p-value: if the model were true, a segment's misfit could as well have the other sign."""
    chance = solution.left_over(moments.deviations)
    misfit = solution.left_over(solution.residual)
    parts = chance + misfit / len(chance)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SIGN_FLIPS, len(parts)))
    rounding = 1 + 1e-8 * np.sum(moments.measured[: moments.directions] ** 2)  # which shows where there is no noise
    flipped = np.sum(signs @ (parts @ parts.T) * signs, axis=1) + rounding
    square = float(misfit @ misfit)
    return square / float(np.sum(chance**2) + rounding), float(1 + np.sum(flipped >= square)) / (1 + _SIGN_FLIPS)


def _misalignment(parameters: Vector, rows: float) -> Vector:
    """The parameters' pull from the error of the fitted drift, which moves all the components like jitter."""
    pull = np.zeros(len(parameters))
    component_rows(pull)[:, JITTER] = (
        _jitter_variance(parameters) / rows / np.exp(2 * component_rows(parameters)[:, WIDTH])
    )
    return pull


def _physical(parameters: Vector, unit: float) -> NDArray[np.float64]:
    """(component, kind): phase, width, amplitude, m² and f²."""
    phase, broadened, area, modulation, share = component_rows(parameters).T
    width = np.exp(broadened) * np.sqrt(1 - share)
    amplitude = unit * np.exp(area) / (np.sqrt(2 * np.pi) * width)
    return np.stack([phase, width, amplitude, modulation, share / (1 - share)], axis=1)


def _jitter_variance(parameters: Vector) -> float:
    phase, broadened, area, modulation, share = component_rows(parameters).T
    return (1 + parameters[-1]) * exact_variance(
        phase, np.exp(broadened), np.exp(area), modulation, share * np.exp(2 * broadened)
    )


def _linearise(function: Callable[[Vector], Any], parameters: Vector) -> tuple[Any, NDArray[np.float64]]:
    """A function's value, and its (parameter, ...) slopes."""
    value, step = function(parameters), 1e-6
    return value, np.array([(function(parameters + nudge) - value) / step for nudge in step * np.eye(len(parameters))])


def _error(scatters: list[Vector], slopes: NDArray[np.float64]) -> Any:
    """The larger of the errors by each set of (pull, parameter) pulls, which add in quadrature."""
    return np.max([np.linalg.norm(np.tensordot(scatter, slopes, 1), axis=0) for scatter in scatters], axis=0)


def _root(square: float, error: float) -> Estimate:
    """The root of a square that cannot be negative. Its error reaches 0 if the square's does."""
    root, high = math.sqrt(square), math.sqrt(square + error)
    return Estimate(root, (high - math.sqrt(square - error)) / 2 if square > error else max(root, high - root))
