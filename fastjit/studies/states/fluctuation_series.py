"""How the pulses fluctuate, as series whose means tell modes apart as mean shapes do."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.studies.states.regression import mean_of_neighbours, normal_scores, unexplained
from fastjit.studies.states.shape_series import ShapeSeries

_LEAST_BLOCK_ROWS = 4  # nearby products share factors, so shorter blocks are far from independent
_MOST_BLOCKS = 1 << 16  # to save memory
_COMPONENTS = (2, 6)  # the fewest and most whose variances are followed; a drift needs two
_MOST_PAIRED = 4  # of the brightness and the components, whose pairs are followed; the pairs soon become many
_EARLIER_ROWS = 2  # whose sum a row is compared with, for its memory


@dataclass(frozen=True)
class FluctuationSeries:
    """(block, feature) sums over rows that are not nulls.

    Noise dilutes all fluctuations, so what follows the local S/N is taken out. Neither scintillation nor a switch of
    brightness then shows in them.
    """

    block_rows: int
    #: The variances and covariances of the brightness and the shape scores, and their covariances with earlier rows.
    fluctuations: NDArray[np.float64]
    shapes: NDArray[np.float64]  #: the shapes themselves, treated alike

    @classmethod
    def of(cls, series: ShapeSeries, components: int, error: NDArray[Any]) -> FluctuationSeries:
        """From the leading `components` of the shapes. `error` is that of each row's brightness."""
        emitting = series.emitting
        brightness = series.brightness[emitting]
        level = mean_of_neighbours(brightness)
        local_snr = normal_scores(level / (mean_of_neighbours(error[emitting]) + TINY))

        # Normal scores about a local mean, so that neither a giant pulse nor a change of mean shape rules a product.
        relative = (brightness - level) / mean_of_neighbours(abs(brightness))
        factors = [normal_scores(relative).astype(np.float32)]
        for component in series.value.T[: np.clip(components, *_COMPONENTS)]:
            value = component[emitting]
            factors.append(normal_scores(value - mean_of_neighbours(value)).astype(np.float32))

        size = max(_LEAST_BLOCK_ROWS, len(level) // _MOST_BLOCKS + 1)
        nuisance = _block_sums([np.ones(len(level)), local_snr, local_snr**2], size).T
        shapes = (component[emitting] for component in series.value.T)
        return cls(
            block_rows=size,
            fluctuations=unexplained(nuisance, _block_sums(_products(factors), size)),
            shapes=unexplained(nuisance, _block_sums(shapes, size)),
        )


def _products(factors: list[NDArray[np.float32]]) -> Iterator[NDArray[np.float32]]:
    for factor in factors:
        yield abs(factor)  # which follows the variance, with a shorter tail than a square

    paired = factors[:_MOST_PAIRED]
    for first, second in itertools.combinations(paired, 2):
        yield first * second

    earlier = [np.sum([np.roll(factor, lag + 1) for lag in range(_EARLIER_ROWS)], axis=0) for factor in paired]
    for factor, before in zip(paired, earlier, strict=True):
        yield factor * before
    # Drifting subpulses make a pair of shape scores turn about each other, at a rate and in a sense that this tells.
    for one, other in itertools.combinations(range(1, len(paired)), 2):
        yield paired[one] * earlier[other] - paired[other] * earlier[one]


def _block_sums(columns: Iterable[NDArray[Any]], size: int) -> NDArray[np.float64]:
    sums = [np.add.reduceat(column, np.arange(0, len(column), size), dtype=float) for column in columns]
    return np.stack(sums, axis=1)
