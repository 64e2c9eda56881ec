"""Modes that the mean shape alone does not show, but that the fluctuations do, alone or together with it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.fluctuation_series import FluctuationSeries
from fastjit.studies.states.levels import clear_levels, hidden_levels
from fastjit.studies.states.mode_labels import Modes, label_by_fluctuations, label_by_means
from fastjit.studies.states.mode_search import FEWEST_BLOCKS, MOST_BLOCKS, Split, least_persistence
from fastjit.studies.states.modes import mode_lasts
from fastjit.studies.states.regression import neighbour_correlation, whitener
from fastjit.studies.states.shape_series import ShapeSeries

_PARTS = 4  # of an average; their scatter is far better known than that of the few averages, and holds little of a mode
_FEWEST_ROWS = 384  # to tell a few dozen features from chance
_SECOND_LAG_WEIGHT = 0.5  # in judging what persists, since a stay should outlast three averages
_MOST_CONTRAST = 3  # in brightness; a state that is much fainter, with the same mean shape, is a fade
_MOST_LEVELS = 3  # if they are clear; a third hidden one is too often cut from the scatter


def find_fluctuation_modes(series: ShapeSeries, significant: int, error: NDArray[Any]) -> Modes | None:
    """`significant` components show in single rows, and `error` is that of each row's brightness."""
    emitting = series.emitting
    if emitting.sum() < _FEWEST_ROWS:
        return None
    sums = FluctuationSeries.of(series, significant, error)
    features = np.hstack([sums.fluctuations, sums.shapes])
    # The shape's own wander can hide what the fluctuations show, so they are tried alone too.
    for columns in features, sums.fluctuations:
        found = _best_split(columns, sums.block_rows)
        if found is None:
            continue
        split, direction = found
        value = np.zeros((series.rows, 1), np.float32)
        value[emitting, 0] = (columns @ direction).repeat(sums.block_rows)[: emitting.sum()]
        gain = emitting.astype(np.float32)
        rough = label_by_means(ShapeSeries(value, gain, gain, series.time), split.shapes, split.scale)
        modes = label_by_fluctuations(series, rough)
        if _are_believable(modes, series):
            return replace(modes, shapes=series.mean_shapes(modes.posterior.probability))
    return None


def _are_believable(modes: Modes, series: ShapeSeries) -> bool:
    if modes.switches < 2 or not all(mode_lasts(modes, series, mode) for mode in range(modes.count)):
        return False
    chances = modes.posterior.probability
    brightness = chances @ series.brightness / (chances @ series.emitting)
    return bool(brightness.max() < _MOST_CONTRAST * brightness.min())


def _best_split(parts: NDArray[np.float64], block_rows: int) -> tuple[Split, NDArray[np.float64]] | None:
    """The best levels of (block, feature) sums at any scale, and the (feature,) combination that has them."""
    best = None
    scale = _PARTS * block_rows
    while len(parts) >= FEWEST_BLOCKS * _PARTS:
        first = max(len(parts) - MOST_BLOCKS * _PARTS, 0) // 2
        middle = parts[first : first + MOST_BLOCKS * _PARTS]
        running = np.mean([middle[part : len(middle) - _PARTS + 1 + part] for part in range(_PARTS)], axis=0)
        direction = _most_persistent(middle, running)
        averages = running[::_PARTS] @ direction
        values = (averages - averages.mean()) / (averages.std() or 1)
        if neighbour_correlation(values) > least_persistence(len(values), len(direction)):
            levels = clear_levels(values, _MOST_LEVELS) or hidden_levels(values, 2, strictness=1, match=True)
            if levels and (best is None or levels.evidence > best[0].evidence):
                means = levels.membership @ averages / levels.membership.sum(axis=1)
                best = Split(means[:, None], scale, levels.evidence), direction
        parts = (parts[:-1:2] + parts[1::2]) / 2
        scale *= 2
    return best


def _most_persistent(parts: NDArray[np.float64], running: NDArray[np.float64]) -> NDArray[np.float64]:
    """The combination whose running averages are most like those that follow, against the scatter of their parts."""
    to_white = whitener(np.cov(parts.T))
    white = (running - running.mean(axis=0)) @ to_white
    lagged = white[_PARTS:].T @ white[:-_PARTS] + _SECOND_LAG_WEIGHT * white[2 * _PARTS :].T @ white[: -2 * _PARTS]
    _, directions = np.linalg.eigh(lagged + lagged.T)
    return to_white @ directions[:, -1]
