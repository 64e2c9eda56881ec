"""Pearson correlations between columns, each pair over the rows in which both are present."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
        present = np.isfinite(values)
        centre = np.sum(values, axis=0, where=present, dtype=np.float64) / np.maximum(present.sum(axis=0), 1)
        centred, flags = np.where(present, values - centre, 0.0), present.astype(np.float64)
        count, sums = flags.T @ flags, centred.T @ flags
        mean = sums / np.maximum(count, 1)
        return cls(
            count, mean + centre[:, None], (centred**2).T @ flags - sums * mean, centred.T @ centred - sums * mean.T
        )

    def merge(self, other: PairMoments) -> PairMoments:
        count = self.count + other.count
        share, step = other.count / np.maximum(count, 1), other.mean - self.mean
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
        spread = self.squares * self.squares.T
        defined = (self.count >= 3) & (self.squares > 0) & (spread > 0)
        return np.clip(self.products / np.sqrt(np.where(defined, spread, np.nan)), -1, 1)
