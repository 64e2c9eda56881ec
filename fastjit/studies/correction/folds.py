"""Weighted least squares of TOAs on shape scores, with the number of scores chosen by cross-validation.

The rows of a fold are consecutive, so that correlated pulses cannot leak from a fit into its test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY

_FOLDS = 8  # each fit then has nearly all the data, and the folds are still enough to have a scatter
_RIDGE = 1e-10  # of the diagonal, for scores that repeat one another where there is no noise
#: An offset and a slope stand before the scores. The drift was fitted to uncorrected TOAs, so it left a false slope.
_LINE_TERMS = 2


@dataclass(frozen=True)
class Folds:
    scores: NDArray[np.float64]  # (profile, shape)
    fold: NDArray[np.int64]  # (profile,)
    products: NDArray[np.float64]  # (fold, column, column): weighted sums, of the line, the scores and then the TOA

    @classmethod
    def of(
        cls,
        toa: NDArray[np.float64],
        weight: NDArray[np.float64],
        scores: NDArray[np.float64],
        pulse_number: NDArray[np.float64],
    ) -> Folds:
        """From (profile,) values and (profile, shape) scores, in order of time."""
        count = len(toa)
        fold = np.arange(count) * _FOLDS // count
        time = (pulse_number - pulse_number.mean()) / pulse_number.std()
        table = np.column_stack([np.ones(count), time, scores, toa])
        products = []
        for label in range(_FOLDS):
            own = fold == label
            rows = table[own]
            products.append(rows.T * weight[own] @ rows)
        return cls(scores, fold, np.array(products))

    def coefficients(self) -> NDArray[np.float64]:
        """(shape,), fitted to every fold, for as many of the first scores as help. There may be none."""
        return _fit(self.products)

    def held_out(self) -> NDArray[np.float64]:
        """(profile,): what the scores predict, by a fit and a choice of scores that never saw that profile's fold."""
        predicted = np.zeros(len(self.fold))
        for label in range(_FOLDS):
            coefficients = _fit(np.delete(self.products, label, axis=0))
            own = self.fold == label
            predicted[own] = self.scores[own, : len(coefficients)] @ coefficients
        return predicted


def _fit(products: NDArray[np.float64]) -> NDArray[np.float64]:
    return _solve(products.sum(axis=0), _choose_shapes(products))[_LINE_TERMS:]


def _solve(products: NDArray[np.float64], shapes: int) -> NDArray[np.float64]:
    """The (..., term) coefficients of the line and the first scores, from (..., column, column) sums of products."""
    terms = _LINE_TERMS + shapes
    matrix = products[..., :terms, :terms]
    ridge = np.eye(terms) * (_RIDGE * matrix + TINY)
    return np.linalg.solve(matrix + ridge, products[..., :terms, -1:])[..., 0]


def _choose_shapes(products: NDArray[np.float64]) -> int:
    """The fewest scores whose cross-validated loss is within one standard error of the least."""
    folds, columns, _ = products.shape
    others = products.sum(axis=0) - products
    # The factors on the columns that give a fold's residuals, for each number of scores.
    factors = np.zeros((columns - _LINE_TERMS, folds, columns))
    factors[..., -1] = 1
    for shapes in range(len(factors)):
        factors[shapes, :, : _LINE_TERMS + shapes] = -_solve(others, shapes)
    loss = np.einsum("sfi,fij,sfj->sf", factors, products, factors)
    excess = loss - loss[loss.sum(axis=1).argmin()]
    error = excess.std(axis=1, ddof=1) / np.sqrt(folds)
    return int(np.argmax(excess.mean(axis=1) <= error))
