"""Bringing long arrays down to what a figure can show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import Axis

# More would not be seen at the size of a panel, and would swell the page.
MOST_POINTS = 2500
MOST_CELLS = 256  # along one side of an image
MOST_PHASES = 384
MOST_BARS = 400  # points with error bars

_CROWD = 200  # points, beyond which they are drawn smaller


class View:
    """A run of `count` phase bins, which may wrap round the turn, averaged down to at most `most` phases."""

    def __init__(self, bins: int, first: int, count: int, most: int = MOST_PHASES) -> None:
        run = first + np.arange(count)
        self._size = -(-count // most)
        self._index = run % bins
        self.phase = block_means(run / bins, self._size)
        self.axis = Axis("Phase (cycles)", limits=(self.phase[0], self.phase[-1]))

    def __call__(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """(..., bin) to (..., phase)."""
        return block_means(profiles[..., self._index], self._size)

    def unwrap(self, phase: NDArray[Any]) -> NDArray[Any]:
        """Phases, moved by whole turns to lie about this view."""
        return phase - np.round(phase - self.phase.mean())


def block_means(values: NDArray[Any], size: int) -> NDArray[np.float64]:
    """Means of `size` neighbours along the last axis, leaving out NaN."""
    finite = np.isfinite(values)
    starts = np.arange(0, values.shape[-1], size)
    count = np.add.reduceat(finite, starts, -1, np.int64)
    total = np.add.reduceat(np.where(finite, values, 0), starts, -1, np.float64)
    return total / np.where(count, count, np.nan)


def block_peaks(values: NDArray[Any], most: int = MOST_POINTS) -> NDArray[np.int64]:
    """The index of the highest value in each of at most so many runs, so that thinning loses no spike."""
    size = -(-len(values) // most)
    padded = np.pad(np.nan_to_num(values, nan=-np.inf), (0, -len(values) % size), constant_values=-np.inf)
    return padded.reshape(-1, size).argmax(axis=1) + np.arange(0, len(values), size)


def histogram(values: NDArray[Any], edges: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The x and y of the outline of a histogram with even bins."""
    counts = np.histogram(values[np.isfinite(values)], len(edges) - 1, (edges[0], edges[-1]))[0]
    return np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0]


def known(values: NDArray[Any], least: int = 1) -> bool:
    """Whether at least so many values are numbers."""
    return int(np.isfinite(values).sum()) >= least


def dot_size(count: int) -> float:
    """For so many points in a panel."""
    return 2.5 if count > _CROWD else 5.0


def thinned(step: int, noun: str) -> str:
    """What a caption must add when only some points are drawn."""
    return f" One {noun} in {step} is drawn." if step > 1 else ""
