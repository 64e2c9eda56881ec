"""Changes of the profile that are not the pulsar's, and that are taken out of the rows."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Pattern:
    """A few fixed shapes, of which each row holds known amounts."""

    shapes: NDArray[np.float32]  # (shape, bin), in the phase of the rows that they are taken from
    amounts: NDArray[np.float32]  # (row, shape), for every row of the observation
    #: If given, a row's amounts are multiplied by its dot product with this (bin,) filter, such as its brightness.
    scale: NDArray[np.float32] | None = None

    def for_rows(self, rows: NDArray[np.int64]) -> Pattern:
        return dataclasses.replace(self, amounts=self.amounts[rows])

    def subtract_from(self, aligned: NDArray[Any]) -> None:
        """Change (row, bin) profiles in place. They must be those of `for_rows`."""
        aligned -= self.in_rows(aligned)

    def in_rows(self, aligned: NDArray[Any]) -> NDArray[np.float32]:
        """(row, bin): what those rows hold of it."""
        amounts = self.amounts if self.scale is None else self.amounts * (aligned @ self.scale)[:, None]
        return amounts @ self.shapes
