"""Whether some pulses switch between a few steady shapes, sought in averages of 1, 2, 4, … rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.levels import EVIDENCE, Levels, clear_levels, hidden_levels, untilted
from fastjit.studies.states.regression import whitener
from fastjit.studies.states.shape_series import ShapeSeries

FEWEST_BLOCKS = 24  # for a few stays of a few blocks each
MOST_BLOCKS = 2048  # more would cost time, and modes that need them show in longer blocks
_BLOCKS_PER_COMPONENT = 8  # with fewer, some combination of the components persists by chance
_LEAST_WEIGHT = 0.5  # of the mean, so that a block that is cut short is no outlier
_MOST_CLEAR_LEVELS = 4  # at one time; each is searched again
_MOST_HIDDEN_LEVELS = 3
_DECISIVE = 5 * EVIDENCE  # beyond which longer blocks need not be tried
_CHANCE_SIGMA = 1.5  # above the largest correlation that noise gives on average
_PERSISTENCE_RANGE = (0.15, 0.6)  # less shows better in longer blocks; more is always worth a test
#: The second most persistent combination may be a curved function of a wandering first, so it needs more evidence.
_STRICTNESS = (1, 3)


@dataclass(frozen=True)
class Split:
    shapes: NDArray[np.float64]  # (mode, component)
    scale: int  # rows in a block
    evidence: float


def find_split(series: ShapeSeries, among: NDArray[np.bool_], difference: NDArray[Any] | None = None) -> Split | None:
    """The best division of the rows `among` into a few modes, or into two that have this `difference` in shape."""
    rows = int(among.sum())
    weight = series.gain.astype(float) ** 2 * among
    if rows < FEWEST_BLOCKS or not weight.any():
        return None
    # Blocks hold equal weights, not equal times, so fades and nulls leave their scatter even.
    position = (np.cumsum(weight) - weight / 2) * (rows / weight.sum())
    whole = difference is None and rows == np.count_nonzero(series.gain)

    best = None
    scale = 1
    while rows >= FEWEST_BLOCKS * scale:
        sums, weights = _block_sums(series, among, position, scale)
        shapes = sums / np.maximum(weights, _LEAST_WEIGHT * weights.mean())[:, None]
        for levels in _levels_in(shapes, difference, whole):
            if levels and (best is None or levels.evidence > best.evidence):
                mode_shapes = levels.membership @ sums / (levels.membership @ weights)[:, None]
                best = Split(mode_shapes, scale, levels.evidence)
        if best and (best.evidence > _DECISIVE or best.scale < scale or difference is not None):
            break
        scale *= 2
    return best


def _block_sums(
    series: ShapeSeries, among: NDArray[np.bool_], position: NDArray[np.float64], scale: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Sums over blocks of about `scale` rows. If there are too many, the middle ones stand for all."""
    middle = position[-1] / 2
    reach = scale * MOST_BLOCKS / 2
    rows = slice(*np.searchsorted(position, [middle - reach, middle + reach]))
    chosen = np.flatnonzero(among[rows])
    if not len(chosen):
        return np.zeros((1, series.components)), np.ones(1)
    block = position[rows][chosen] // scale
    starts = chosen[np.diff(block, prepend=-1) > 0]
    return series.part(rows).sums(starts, among[rows])


def _levels_in(shapes: NDArray[np.float64], difference: NDArray[Any] | None, whole: bool) -> Iterator[Levels | None]:
    """The outcome for each combination of (block, component) shapes that is worth a test."""
    persistent = _persistent_combinations(shapes, difference)
    if not persistent:
        return
    most = _MOST_CLEAR_LEVELS if difference is None else 2
    for values, strictness in zip(map(untilted, persistent), _STRICTNESS, strict=False):
        yield clear_levels(values, most) or hidden_levels(values, min(most, _MOST_HIDDEN_LEVELS), strictness, whole)
    # With little noise the most persistent combination may be a faint trend, so the largest is looked at too.
    _, directions = np.linalg.eigh(shapes.T @ shapes)
    yield clear_levels(shapes @ directions[:, -1], most)


def least_persistence(blocks: int, components: int) -> float:
    """The correlation of neighbouring blocks from which the best combination of the components is worth a test."""
    by_chance = (np.sqrt(2 * components) + _CHANCE_SIGMA) / np.sqrt(blocks)
    return float(np.clip(by_chance, *_PERSISTENCE_RANGE))


def _persistent_combinations(shapes: NDArray[np.float64], difference: NDArray[Any] | None) -> list[NDArray[np.float64]]:
    """The standardised combinations of (block, component) shapes that are most like those of the next block."""
    blocks = len(shapes)
    if blocks < FEWEST_BLOCKS // 2:
        return []
    shapes = shapes[:, : blocks // _BLOCKS_PER_COMPONENT]
    shapes = shapes - shapes.mean(axis=0)
    to_white = whitener(shapes.T @ shapes / blocks)
    white = shapes @ to_white
    if difference is not None:
        direction = difference[: len(to_white)] @ to_white
        white = white @ direction[:, None] / np.linalg.norm(direction)

    lagged = white[1:].T @ white[:-1] / blocks
    correlations, directions = np.linalg.eigh((lagged + lagged.T) / 2)
    persistent = directions.T[correlations > least_persistence(blocks, white.shape[1])]
    return [white @ direction for direction in persistent[::-1][: len(_STRICTNESS)]]
