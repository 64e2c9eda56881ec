"""Modes and abrupt changes together. A decaying change can pass for a mode, and a stay in a mode for a change."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastjit.studies.states.mode_labels import Modes
from fastjit.studies.states.modes import extend_modes, find_modes
from fastjit.studies.states.regression import whitener
from fastjit.studies.states.shape_changes import MOST_CHANGES, Change, block_starts, find_changes, without
from fastjit.studies.states.shape_series import ShapeSeries

_FEW_SWITCHES = 2 * MOST_CHANGES + 2  # about as many as changes alone could make
_MANY_SWITCHES = 4 * _FEW_SWITCHES  # so many in a part of the series show all its modes
_SWITCH_PENALTY = 8  # χ², for fitting the time of a switch or an onset
_SHAPE_PENALTY = 16  # χ², for fitting the shape of a mode or a change
_MOST_ROUNDS = 3
_SEARCHED_ROWS = 1 << 15  # more would be slow


@dataclass(frozen=True)
class ShapeHistory:
    modes: Modes | None
    changes: list[Change]


def find_shape_history(series: ShapeSeries) -> ShapeHistory:
    """A long series is searched for quick modes in its middle, and for everything slower in sums of its rows."""
    if series.rows <= _SEARCHED_ROWS:
        return _best_history(series)

    size = int(np.ceil(series.rows / _SEARCHED_ROWS))
    first = (series.rows - _SEARCHED_ROWS) // 2
    quick = _best_history(series.part(slice(first, first + _SEARCHED_ROWS))).modes
    if quick and quick.switches > _MANY_SWITCHES:
        modes = extend_modes(series, quick, 1)
        changes = find_changes(_less_modes(series, modes).binned(size))
        return ShapeHistory(modes, _in_single_rows(changes, size, series.rows))

    slow = _best_history(series.binned(size))
    changes = _in_single_rows(slow.changes, size, series.rows)
    if slow.modes is None:
        return ShapeHistory(None, changes)
    return ShapeHistory(extend_modes(without(series, changes), slow.modes, size), changes)


def _in_single_rows(changes: list[Change], size: int, rows: int) -> list[Change]:
    """Changes that were found in sums of `size` rows."""
    rescaled = [change.rescaled((1 - size) / 2, size) for change in changes]
    return [dataclasses.replace(change, curve=change.curve.repeat(size)[:rows]) for change in rescaled]


def _best_history(series: ShapeSeries) -> ShapeHistory:
    """Look for modes first. Then try taking out changes first, for as long as that fits better."""
    best = _with_changes(series, find_modes(series))
    for _ in range(_MOST_ROUNDS):
        rivals = []
        for changes in filter(None, _changes_in_place_of(best, series)):
            modes = find_modes(without(series, changes))
            rivals.append(_with_changes(series, modes) if modes else ShapeHistory(None, changes))
        if not rivals:
            break
        previous = best
        best = min([previous, *rivals], key=lambda history: _penalised_misfit(series, history))
        if best is previous or best.modes is None:
            break
    return best


def _with_changes(series: ShapeSeries, modes: Modes | None) -> ShapeHistory:
    return ShapeHistory(modes, find_changes(_less_modes(series, modes)))


def _changes_in_place_of(history: ShapeHistory, series: ShapeSeries) -> Iterator[list[Change]]:
    """Sets of changes that might have hidden some modes, or that might stand in for all of the modes or for one."""
    yield history.changes
    modes = history.modes
    if modes is None:
        return
    if modes.switches <= _FEW_SWITCHES:
        yield [change for change in find_changes(series) if change.decay]
    if modes.count > 2:
        changes = find_changes(_less_modes(series, _rarest_as_its_neighbour(modes)))
        yield changes
        if len(changes) > 1:  # the others may be switches that were missed while it lasted
            yield [max(changes, key=lambda change: change.significance)]


def _less_modes(series: ShapeSeries, modes: Modes | None) -> ShapeSeries:
    return series.less(modes.posterior.probability, modes.shapes) if modes else series


def _rarest_as_its_neighbour(modes: Modes) -> Modes:
    """The rarest mode may be a change in another, so give it the shape of the nearest."""
    rarest = modes.posterior.probability.sum(axis=1).argmin()
    distance = np.linalg.norm(modes.shapes - modes.shapes[rarest], axis=1)
    shapes = modes.shapes.copy()
    shapes[rarest] = shapes[distance.argsort()[1]]
    return dataclasses.replace(modes, shapes=shapes)


def _penalised_misfit(series: ShapeSeries, history: ShapeHistory) -> float:
    """−2 log likelihood of what a history leaves in blocks of rows, with a penalty for all that was fitted."""
    residual = _less_modes(without(series, history.changes), history.modes)
    sums, weights = residual.sums(block_starts(series))
    values = sums[weights > 0] / np.sqrt(weights[weights > 0])[:, None]
    log_determinant = -2 * np.linalg.slogdet(whitener(values.T @ values))[1]
    times = len(history.changes) + (history.modes.switches if history.modes else 0)
    shapes = len(history.changes) + (history.modes.count if history.modes else 1)
    return float(len(values) * log_determinant + _SWITCH_PENALTY * times + _SHAPE_PENALTY * shapes)
