"""How many modes there are: the rows are split for as long as a split is believed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.mode_labels import Modes, label_by_fluctuations, label_by_means
from fastjit.studies.states.mode_search import find_split
from fastjit.studies.states.regression import whitener
from fastjit.studies.states.shape_series import ShapeSeries

MOST_MODES = 6
_FEWEST_ROWS = 3  # in a mode
_LEAST_STAYING_CHANCE = 0.6  # a stay of three rows, with some room for error


def find_modes(series: ShapeSeries) -> Modes | None:
    """Two or more modes that differ in mean shape, or None."""
    modes = None
    while (more := _with_more_modes(series, modes)) is not None:
        modes = more
    return modes


def extend_modes(series: ShapeSeries, modes: Modes, size: int) -> Modes:
    """Label all the rows, with modes that were found in some of them, or in sums of `size` of them."""
    transition = modes.transition / size + (1 - 1 / size) * np.eye(modes.count)
    return label_by_fluctuations(series, label_by_means(series, modes.shapes, modes.scale * size, transition))


def _with_more_modes(series: ShapeSeries, modes: Modes | None) -> Modes | None:
    """The modes after one of them is split, or None if none can be."""
    shapes = modes.shapes if modes else np.zeros((1, series.components))
    labels = modes.labels if modes else np.zeros(series.rows)
    for mode in range(len(shapes)):
        split = find_split(series, (labels == mode) & series.emitting)
        if split is None or len(shapes) + len(split.shapes) - 1 > MOST_MODES:
            continue
        scale = max(split.scale, modes.scale if modes else 1)
        already_tested = modes is None and len(split.shapes) == 2
        trial = np.vstack([np.delete(shapes, mode, axis=0), split.shapes])
        while len(trial) > len(shapes):
            found = label_by_fluctuations(series, label_by_means(series, trial, scale))
            pair = _inseparable_pair(series, found, already_tested)
            if pair is None:
                return found
            trial = _merged_shapes(found, pair)
    return None


def _merged_shapes(modes: Modes, pair: list[int]) -> NDArray[np.float64]:
    rows = modes.posterior.probability[pair].sum(axis=1)
    merged = np.average(modes.shapes[pair], axis=0, weights=rows)
    return np.vstack([np.delete(modes.shapes, pair, axis=0), merged])


def _inseparable_pair(series: ShapeSeries, modes: Modes, already_tested: bool) -> list[int] | None:
    """Two modes that are really one, if there are any.

    Each mode and its nearest neighbour must differ in more than brightness. They must also split again when they are
    left alone together, which rejects steps that were cut from a smooth change.
    """
    chances = modes.posterior.probability
    if modes.switches < 2:  # one lasting switch is a change of shape
        return [0, 1]
    to_white = whitener(series.value.T @ series.value)
    for pair in _nearest_pairs(modes.shapes @ to_white):
        first, second = pair
        if not (mode_lasts(modes, series, first) and mode_lasts(modes, series, second)):
            return pair
        difference = modes.shapes[first] - modes.shapes[second]
        discriminant = to_white @ (difference @ to_white)
        if series.is_brightness_change(chances[first], discriminant, chances[first] + chances[second]):
            return pair
        if not (already_tested or find_split(series, np.isin(modes.labels, pair) & series.emitting, difference)):
            return pair
    return None


def _nearest_pairs(places: NDArray[np.float64]) -> list[list[int]]:
    """Each of the (mode, coordinate) places with its nearest neighbour, the closest pair first."""
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    np.fill_diagonal(distance, np.inf)
    pairs = []
    for mode in distance.min(axis=1).argsort():
        pair = sorted([int(mode), int(distance[mode].argmin())])
        if pair not in pairs:
            pairs.append(pair)
    return pairs


def mode_lasts(modes: Modes, series: ShapeSeries, mode: int) -> bool:
    rows = np.count_nonzero((modes.labels == mode) & series.emitting)
    return bool(rows >= _FEWEST_ROWS and modes.transition[mode, mode] >= _LEAST_STAYING_CHANCE)
