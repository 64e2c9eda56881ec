"""Errors and goodness of fit for the jitter model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.prediction import exact_variance
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.jitter_model.least_squares import Solution
from fastjit.studies.jitter_model.moments import ROUNDING, Moments
from fastjit.studies.jitter_model.parameters import COMMON, JITTER_SHARE, LOG_WIDTH, PHASE, Vector, component_rows
from fastjit.studies.jitter_model.result import FittedComponent

_SIGN_FLIPS = 4000  # enough to resolve a p-value of 0.001
_STEP = 1e-6  # for slopes by differences: far below any parameter's error, and far above rounding
_LIMIT_SIGMA = 3  # of an upper limit


@dataclass(frozen=True)
class FittedParameters:
    """The best parameters, with one or two reckonings of their errors, of which the larger counts."""

    values: Vector
    #: Each is (term, parameter): independent changes of the parameters, which add in quadrature.
    error_terms: list[NDArray[np.float64]]

    @classmethod
    def of(cls, moments: Moments, solution: Solution, values: Vector, describes_data: bool) -> FittedParameters:
        """From the segments' scatter, and from the scatter that the model expects if it describes the data."""
        deviations = [moments.deviations]
        if describes_data and moments.pulses_per_row == 1:
            deviations.append(moments.expected_deviations(values))
        from_drift = _drift_term(values, moments.rows)
        return cls(values, [np.vstack([solution.response(own), from_drift]) for own in deviations])

    def common_modulation(self) -> Estimate:
        slopes = np.eye(len(self.values))[COMMON]
        return _root(self.values[COMMON], self._error(slopes))

    def components(self, unit: float) -> tuple[FittedComponent, ...]:
        """With amplitudes in the data's units, of which a unit of area holds `unit`."""
        values, slopes = _linearise(lambda trial: _physical(trial, unit), self.values)
        errors = self._error(slopes)
        values[:, PHASE] %= 1
        return tuple(_component(values[index], errors[index]) for index in _in_order(values[:, PHASE]))

    def jitter(self, solution: Solution, least_sigma: float) -> Estimate | Unsupported:
        """In cycles for one pulse, if its square lies so many errors above 0."""
        variance, slopes = _linearise(_jitter_variance, self.values)
        error = self._error(slopes)
        # One giant pulse widens the error, but casts no doubt on there being jitter. Gaussian rows' error shows that.
        unit_changes = np.linalg.qr(solution.jacobian.T).Q.T
        gaussian_error = np.linalg.norm(solution.response(unit_changes) @ slopes)
        if variance > least_sigma * min(error, gaussian_error):
            return _root(variance, error)
        limit = math.sqrt(variance + _LIMIT_SIGMA * error)
        return none_found(f"the model's jitter is not significant (below {limit:.2g} cycles)", upper_limit=limit)

    def _error(self, slopes: NDArray[np.float64]) -> Any:
        """Of whatever has these (parameter, ...) slopes."""
        errors = [np.linalg.norm(np.tensordot(terms, slopes, 1), axis=0) for terms in self.error_terms]
        return np.max(errors, axis=0)


def goodness_of_fit(moments: Moments, solution: Solution) -> tuple[float, float]:
    """The reduced χ², and its p-value: if the model were true, a segment's misfit could as well have the other sign."""
    chance = solution.unexplained(moments.deviations)
    misfit = solution.unexplained(solution.residual)
    chi_squared = float(misfit @ misfit)
    rounding = 1 + ROUNDING * np.sum(moments.measured[: moments.directions] ** 2)
    reduced = chi_squared / float(np.sum(chance**2) + rounding)

    by_segment = chance + misfit / len(chance)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SIGN_FLIPS, len(by_segment)))
    flipped = np.sum(signs @ (by_segment @ by_segment.T) * signs, axis=1) + rounding
    as_bad = int(np.sum(flipped >= chi_squared))
    return reduced, (1 + as_bad) / (1 + _SIGN_FLIPS)


def _drift_term(parameters: Vector, rows: float) -> Vector:
    """The parameters' change from the error of the fitted drift, which moves all the components like jitter."""
    widths_squared = np.exp(2 * component_rows(parameters)[:, LOG_WIDTH])
    term = np.zeros(len(parameters))
    component_rows(term)[:, JITTER_SHARE] = _jitter_variance(parameters) / rows / widths_squared
    return term


def _physical(parameters: Vector, unit: float) -> NDArray[np.float64]:
    """(component, kind): phase, width, amplitude, m² and f²."""
    phase, log_width, log_area, modulation_squared, jitter_share = component_rows(parameters).T
    width = np.exp(log_width) * np.sqrt(1 - jitter_share)
    amplitude = unit * np.exp(log_area) / (np.sqrt(2 * np.pi) * width)
    jitter_squared = jitter_share / (1 - jitter_share)
    return np.stack([phase, width, amplitude, modulation_squared, jitter_squared], axis=1)


def _component(values: Vector, errors: Vector) -> FittedComponent:
    """From a row of `_physical`."""
    phase, width, amplitude, modulation_squared, jitter_squared = zip(values.tolist(), errors.tolist(), strict=True)
    return FittedComponent(
        phase=Estimate(*phase),
        width=Estimate(*width),
        amplitude=Estimate(*amplitude),
        modulation=_root(*modulation_squared),
        jitter=_root(*jitter_squared),
    )


def _in_order(phase: Vector) -> NDArray[np.int64]:
    """They start after the widest gap, so that a pulse across the wrap stays in order."""
    order = np.argsort(phase)
    gaps = np.diff(phase[order], prepend=phase.max() - 1)
    return np.roll(order, -gaps.argmax())


def _jitter_variance(parameters: Vector) -> float:
    phase, log_width, log_area, modulation_squared, jitter_share = component_rows(parameters).T
    phase_variance = jitter_share * np.exp(2 * log_width)
    own = exact_variance(phase, np.exp(log_width), np.exp(log_area), modulation_squared, phase_variance)
    return (1 + parameters[COMMON]) * own


def _linearise(function: Callable[[Vector], Any], parameters: Vector) -> tuple[Any, NDArray[np.float64]]:
    """A function's value, and its (parameter, ...) slopes."""
    value = function(parameters)
    steps = _STEP * np.eye(len(parameters))
    slopes = [(function(parameters + step) - value) / _STEP for step in steps]
    return value, np.array(slopes)


def _root(square: float, error: float) -> Estimate:
    """The root of a square that cannot be negative. Its error reaches 0 if the square's does."""
    root = math.sqrt(square)
    high = math.sqrt(square + error)
    if square > error:
        return Estimate(root, (high - math.sqrt(square - error)) / 2)
    return Estimate(root, max(root, high - root))
