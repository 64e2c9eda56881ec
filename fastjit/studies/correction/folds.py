"""Weighted least squares of TOAs on shape scores, with the number of scores chosen by cross-validation.

The rows of a fold are consecutive, so that correlated pulses cannot leak from a fit into its test.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY

_FOLDS = 8  # each fit then has nearly all the data, and the folds are still enough to have a scatter
_RIDGE = 1e-10  # of the diagonal, for scores that repeat one another where there is no noise


@dataclass(frozen=True)
class Folds:
    """The drift's terms are fitted beside the scores, since their first fit, to uncorrected TOAs, left an error."""

    scores: NDArray[np.float64]  # (profile, shape)
    fold: NDArray[np.int64]  # (profile,)
    products: NDArray[np.float64]  # (fold, column, column): weighted sums, of the drift, the scores and the TOA
    powers: NDArray[np.float64]  # (profile, term): of the time, which make up the drift

    @classmethod
    def of(
        cls,
        toa: NDArray[np.float64],
        weight: NDArray[np.float64],
        scores: NDArray[np.float64],
        pulse_number: NDArray[np.float64],
        drift_degree: int,
    ) -> Folds:
        """From (profile,) values and (profile, shape) scores, in order of time."""
        count = len(toa)
        fold = np.arange(count) * _FOLDS // count
        time = (pulse_number - pulse_number.mean()) / pulse_number.std()
        powers = np.vander(time, drift_degree + 1)
        table = np.column_stack([powers, scores, toa])
        products = []
        for label in range(_FOLDS):
            own = fold == label
            rows = table[own]
            products.append(rows.T * weight[own] @ rows)
        return cls(scores, fold, np.array(products), powers)

    @property
    def drift_terms(self) -> int:
        return self.powers.shape[1]

    def drift_alone(self) -> NDArray[np.float64]:
        """(profile,): the fit without any score."""
        return self.powers @ _solve(self.products.sum(axis=0), self.drift_terms)

    def coefficients(self) -> NDArray[np.float64]:
        """(shape,), fitted to every fold, for as many of the first scores as help. There may be none."""
        return self._fit(self.products)

    def held_out(self) -> NDArray[np.float64]:
        """(profile,): what the scores predict, by a fit and a choice of scores that never saw that profile's fold."""
        predicted = np.zeros(len(self.fold))
        for label in range(_FOLDS):
            coefficients = self._fit(np.delete(self.products, label, axis=0))
            own = self.fold == label
            predicted[own] = self.scores[own, : len(coefficients)] @ coefficients
        return predicted

    def _fit(self, products: NDArray[np.float64]) -> NDArray[np.float64]:
        terms = _choose_terms(products, fewest=self.drift_terms)
        return _solve(products.sum(axis=0), terms)[self.drift_terms :]


def _solve(products: NDArray[np.float64], terms: int) -> NDArray[Any]:
    """The (..., term) coefficients of the first columns, from (..., column, column) sums of products."""
    matrix = products[..., :terms, :terms]
    ridge = np.eye(terms) * (_RIDGE * matrix + TINY)
    return np.linalg.solve(matrix + ridge, products[..., :terms, -1:])[..., 0]


def _choose_terms(products: NDArray[np.float64], fewest: int) -> int:
    """The fewest of the first columns whose cross-validated loss is within one standard error of the least."""
    folds, columns, _ = products.shape
    others = products.sum(axis=0) - products
    # The factors on the columns that give a fold's residuals, for each number of terms.
    factors = np.zeros((columns - fewest, folds, columns))
    factors[..., -1] = 1
    for terms in range(fewest, columns):
        factors[terms - fewest, :, :terms] = -_solve(others, terms)
    loss = np.einsum("sfi,fij,sfj->sf", factors, products, factors)
    excess = loss - loss[loss.sum(axis=1).argmin()]
    error = excess.std(axis=1, ddof=1) / np.sqrt(folds)
    return fewest + int(np.argmax(excess.mean(axis=1) <= error))
