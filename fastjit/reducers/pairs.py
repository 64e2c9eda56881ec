"""Pearson correlations between columns, each pair over the rows in which both are present."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FEWEST_ROWS = 3  # two always lie on a line
_COLUMNS_AT_ONCE = 512  # keeps the temporary arrays small beside the matrices


@dataclass(frozen=True)
class PairMoments:
    """Centred moments. Entry [i, j] describes column i over the rows that it shares with column j."""

    count: NDArray[np.float64]
    mean: NDArray[np.float64]
    squares: NDArray[np.float64]
    products: NDArray[np.float64]

    @classmethod
    def of(cls, values: NDArray[Any]) -> PairMoments:
        """Summarise (row, column) values, with NaN where one is missing."""
        return cls.of_parts([values], values.shape[1])

    @classmethod
    def of_parts(cls, parts: Iterable[NDArray[Any]], columns: int) -> PairMoments:
        """As `of`, for rows that come a few at a time. With many columns the matrices are large, so none is copied."""
        count, sums, squares, products = (np.zeros((columns, columns)) for _ in range(4))
        centre = np.zeros(columns)  # near each column's mean, so that no digits are lost
        for values in parts:
            present = np.isfinite(values)
            own_mean = np.sum(values, axis=0, where=present, dtype=np.float64) / np.maximum(present.sum(axis=0), 1)
            centre = np.where(count.diagonal() > 0, centre, own_mean)
            centred = np.where(present, values - centre, 0.0)
            _add_where_present(count, present.astype(np.float64), present)
            _add_where_present(sums, centred, present)
            _add_where_present(squares, centred**2, present)
            products += centred.T @ centred
        mean = sums / np.maximum(count, 1)
        squares -= sums * mean
        products -= sums * mean.T
        mean += centre[:, None]
        return cls(count, mean, squares, products)

    def merge(self, other: PairMoments) -> PairMoments:
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        step = other.mean - self.mean
        weighted = step * (self.count * share)
        return PairMoments(
            count,
            self.mean + step * share,
            self.squares + other.squares + weighted * step,
            self.products + other.products + weighted * step.T,
        )

    @property
    def correlation(self) -> NDArray[np.float64]:
        """(column, column); NaN for a pair with fewer than three rows or with no scatter."""
        matrix = self.squares * self.squares.T
        matrix[~((self.count >= _FEWEST_ROWS) & (self.squares > 0) & (matrix > 0))] = np.nan
        np.sqrt(matrix, out=matrix)
        np.divide(self.products, matrix, out=matrix)
        return np.clip(matrix, -1, 1, out=matrix)


def _add_where_present(total: NDArray[np.float64], terms: NDArray[np.float64], present: NDArray[np.bool_]) -> None:
    """Add to [i, j] the (row, column) terms of column i in the rows that have column j."""
    whole = present.all(axis=0)  # most columns are, and need no product
    np.add(total, terms.sum(axis=0)[:, None], out=total, where=whole)
    patchy = np.flatnonzero(present.any(axis=0) & ~whole)
    for first in range(0, len(patchy), _COLUMNS_AT_ONCE):
        some = patchy[first : first + _COLUMNS_AT_ONCE]
        total[:, some] += terms.T @ present[:, some].astype(np.float64)
