"""Each mode's likelihood by all that it does: its mean shape and brightness, their covariance, and their memory.

This is a vector autoregression with Student's t scatter, whose coefficients switch with the mode.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.regression import (
    TINY,
    mean_of_neighbours,
    normal_scores,
    regress,
    solve_normal,
    unexplained,
    whitener,
)
from fastjit.studies.states.shape_series import ShapeSeries

_COMPONENTS = 6  # beside those in which the mean shapes differ; each more costs dozens of coefficients
_LAGS = np.array([0, 1, 2, 4, 10])  # the edges of the ranges of earlier rows that predict a row
_FREEDOM = 10  # of the Student's t
_POOLED_ROWS_IN_MEMORY = 100  # weight of the common coefficients in each mode's own
_POOLED_ROWS_IN_SCATTER = 20  # the same for the covariance
_FITTED_ROWS = 1 << 14  # fix the coefficients well enough
_CHUNK = 1 << 14  # rows whose predictors are held at once
_LEAST_STEP = 0.1  # of the mean step, added to each so that its logarithm has no long tail


@dataclass(frozen=True)
class ModeDynamics:
    emitting: NDArray[np.bool_]  # (row,)
    variables: NDArray[np.float32]  # (emitting row, variable): shape scores, and last the brightness
    totals: NDArray[np.float32]  # their running sums, after as many zeros as the longest lag and one more

    @classmethod
    def of(cls, series: ShapeSeries, membership: NDArray[Any]) -> ModeDynamics:
        """For modes that have about these (mode, row) chances."""
        emitting = series.emitting
        value = series.value[emitting]
        brightness = series.brightness[emitting]
        shapes = series.mean_shapes(membership)
        to_white = whitener((value.T @ value).astype(float))
        discriminants = (shapes[1:] - shapes[0])[: series.components] @ to_white @ to_white.T
        others = min(_COMPONENTS, series.components - len(discriminants))

        columns = [column / (column.std() + TINY) for column in discriminants @ value.T]
        columns += [normal_scores(column) for column in value.T[:others]]
        columns.append(normal_scores(brightness))
        variables = _evened(np.stack(columns, axis=1), brightness, membership[:, emitting])
        totals = np.pad(variables, ((_LAGS[-1] + 1, 0), (0, 0))).cumsum(axis=0)
        return cls(emitting, variables.astype(np.float32), totals.astype(np.float32))

    def log_likelihood(self, membership: NDArray[Any]) -> NDArray[np.float64]:
        """(mode, row), of the model that is fitted to (mode, row) chances. It is 0 in nulls."""
        models = _fit(*self._sample(membership))
        count = len(self.variables)
        known = np.empty((len(models), count))
        for first in range(0, count, _CHUNK):
            rows = slice(first, min(first + _CHUNK, count))
            predictors = self._predictors(rows)
            for mode, model in enumerate(models):
                known[mode, rows] = model.log_density(predictors, self.variables[rows])
        log_likelihood = np.zeros(membership.shape)
        log_likelihood[:, self.emitting] = known
        return log_likelihood

    def gain_over_means(self, membership: NDArray[Any]) -> float:
        """The log likelihood that a row's shape gains over independent rows whose modes differ only in their means."""
        predictors, variables, membership = self._sample(membership)
        models = _fit(predictors, variables, membership)
        about_means = unexplained(membership, variables)
        plain = _log_volume_of_shapes(about_means.T @ about_means / len(variables))
        volumes = [_log_volume_of_shapes(model.covariance) for model in models]
        shapes = variables.shape[1] - 1
        parameters = len(models) * shapes * (len(predictors) + shapes / 2)
        return float(plain - membership.mean(axis=1) @ volumes - parameters / (2 * len(variables)))

    def _sample(self, membership: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The predictors, the variables and the membership of the rows that are fitted."""
        count = len(self.variables)
        rows = slice(0, count, count // _FITTED_ROWS + 1)
        return self._predictors(rows), self.variables[rows], membership[:, self.emitting][:, rows].astype(float)

    def _predictors(self, rows: slice) -> NDArray[np.float64]:
        """(predictor, row): a constant, and each variable's sums over the ranges of earlier rows."""
        totals = np.stack([self.totals[_LAGS[-1] - lag :][rows].T for lag in _LAGS])
        sums = (totals[:-1] - totals[1:]).reshape(-1, totals.shape[-1])
        return np.vstack([np.ones(sums.shape[1]), sums])


@dataclass(frozen=True)
class _Autoregression:
    coefficients: NDArray[np.float64]  # (predictor, variable)
    covariance: NDArray[np.float64]  # (variable, variable), of what they leave

    def log_density(self, predictors: NDArray[Any], variables: NDArray[Any]) -> NDArray[np.float64]:
        to_white = whitener(self.covariance)
        white = (variables - predictors.T @ self.coefficients) @ to_white
        squares = np.einsum("nv,nv->n", white, white)
        exponent = (_FREEDOM + len(to_white)) / 2
        return np.linalg.slogdet(to_white)[1] - exponent * np.log1p(squares / (_FREEDOM - 2))


def _fit(predictors: NDArray[Any], variables: NDArray[Any], membership: NDArray[Any]) -> list[_Autoregression]:
    """Each mode's model, drawn towards one in which the modes differ only in their means."""
    modes, rows = membership.shape
    common_predictors = np.vstack([membership, predictors[1:]])
    common = regress(common_predictors, variables)
    residual = variables - common_predictors.T @ common
    common_covariance = residual.T @ residual / rows
    pull = _POOLED_ROWS_IN_MEMORY * predictors @ predictors.T / rows

    models = []
    for mode, chance in enumerate(membership):
        prior = np.vstack([common[mode], common[modes:]])
        weighted = predictors * chance
        normal = weighted @ predictors.T + pull
        coefficients = prior + solve_normal(normal, weighted @ (variables - predictors.T @ prior))
        residual = variables - predictors.T @ coefficients
        squares = (residual.T * chance) @ residual + _POOLED_ROWS_IN_SCATTER * common_covariance
        models.append(_Autoregression(coefficients, squares / (chance.sum() + _POOLED_ROWS_IN_SCATTER)))
    return models


def _evened(variables: NDArray[Any], brightness: NDArray[Any], membership: NDArray[Any]) -> NDArray[np.float64]:
    """(row, variable) values, scaled so that within a mode their scatter does not follow the local brightness.

    Otherwise the chain would follow the scintles.
    """
    level = normal_scores(mean_of_neighbours(brightness))
    trends = np.stack([level, level**2 - 1])
    steps = abs(np.diff(variables, axis=0, prepend=variables[:1]))
    log_steps = np.log(steps + _LEAST_STEP * steps.mean(axis=0) + TINY)
    slopes = regress(np.vstack([trends, membership]), log_steps)[: len(trends)]
    return variables * np.exp(-trends.T @ slopes)


def _log_volume_of_shapes(covariance: NDArray[Any]) -> float:
    """The brightness is left out, since scintillation alone gives it a memory."""
    return -float(np.linalg.slogdet(whitener(covariance[:-1, :-1]))[1])
