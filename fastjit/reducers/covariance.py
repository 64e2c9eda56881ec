"""An incremental mean and covariance, merged by the centred update of Chan, Golub and LeVeque."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Covariance:
    count: int
    mean: NDArray[np.float64]  # (feature,)
    scatter: NDArray[np.float64]  # (feature, feature): the sum of products about the mean

    @classmethod
    def of(cls, values: NDArray[Any]) -> Covariance:
        """Summarise finite (row, feature) values."""
        mean = values.sum(axis=0, dtype=np.float64) / max(len(values), 1)
        centred = values - mean
        return cls(len(values), mean, centred.T @ centred)

    def merge(self, other: Covariance) -> Covariance:
        count = self.count + other.count
        share = other.count / max(count, 1)
        step = other.mean - self.mean
        scatter = np.outer(step * (self.count * share), step)
        scatter += self.scatter
        scatter += other.scatter
        return Covariance(count, self.mean + step * share, scatter)

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The unbiased covariance."""
        return self.scatter / (self.count - 1)
