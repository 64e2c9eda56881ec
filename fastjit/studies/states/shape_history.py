"""Modes and abrupt changes together. A decaying change can pass for a mode, and a stay in a mode for a change."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fastjit.studies.states.modes import Modes, extend_modes, find_modes
from fastjit.studies.states.shape_changes import Change, even_starts, find_changes, without
from fastjit.studies.states.shape_series import ShapeSeries, whitener

_FEW_SWITCHES = 12  # as many as changes alone could make
_SWITCH_PRICE, _SHAPE_PRICE = 8, 16  # in χ²; each mode and each change has a shape
_SEARCHED_ROWS = 1 << 15


def find_modes_and_changes(series: ShapeSeries) -> tuple[Modes | None, list[Change]]:
    """A long series is searched for quick modes in its middle, and for everything slower in sums of its rows."""
    rows = len(series.gain)
    if rows <= _SEARCHED_ROWS:
        return _contest(series)
    size = -(-rows // _SEARCHED_ROWS)
    modes = _contest(series.part(slice((rows - _SEARCHED_ROWS) // 2, (rows + _SEARCHED_ROWS) // 2)))[0]
    if modes and modes.switches > 4 * _FEW_SWITCHES:
        modes = extend_modes(series, modes, 1)
        return modes, [_unbinned(change, size, rows) for change in find_changes(_less(series, modes).binned(size))]
    modes, changes = _contest(series.binned(size))
    changes = [_unbinned(change, size, rows) for change in changes]
    return extend_modes(without(series, changes), modes, size) if modes else None, changes


def _unbinned(change: Change, size: int, rows: int) -> Change:
    change = change.rescaled((1 - size) / 2, size)
    return dataclasses.replace(change, curve=change.curve.repeat(size)[:rows])


def _contest(series: ShapeSeries) -> tuple[Modes | None, list[Change]]:
    """Look for modes first, and for changes first, and keep whichever account fits better."""
    modes = find_modes(series)
    accounts = []
    for changes in filter(None, _suspects(series, modes)):
        rest = without(series, changes)
        others = find_modes(rest)
        accounts.append((_misfit(rest, others, changes), others, changes))
    if accounts:
        misfit, others, changes = min(accounts, key=lambda account: account[0])
        if modes is None or misfit < _misfit(series, modes, []):
            return others, find_changes(_less(series, others)) if others else changes
    elif modes is None or (len(modes.shapes) == 2 and modes.switches > _FEW_SWITCHES):
        return modes, []  # what these modes leave has just been searched
    return modes, find_changes(_less(series, modes))


def _suspects(series: ShapeSeries, modes: Modes | None) -> Iterator[list[Change]]:
    """Sets of changes that might stand in for all of the modes, or for one."""
    if modes is None:
        yield find_changes(series)
        return
    if modes.switches <= _FEW_SWITCHES:
        yield [change for change in find_changes(series) if change.decay]
    if modes.switches > _FEW_SWITCHES or len(modes.shapes) > 2:
        yield find_changes(_less(series, _without_briefest(modes)))


def _less(series: ShapeSeries, modes: Modes | None) -> ShapeSeries:
    return series.less(modes.posterior.probability, modes.shapes) if modes else series


def _without_briefest(modes: Modes) -> Modes:
    """Of three or more modes, the rarest may be a change in another: give it the shape of its nearest neighbour."""
    if len(modes.shapes) == 2:
        return modes
    shapes, rarest = modes.shapes.copy(), modes.posterior.probability.sum(axis=1).argmin()
    shapes[rarest] = shapes[np.linalg.norm(shapes - shapes[rarest], axis=1).argsort()[1]]
    return dataclasses.replace(modes, shapes=shapes)


def _misfit(series: ShapeSeries, modes: Modes | None, changes: list[Change]) -> float:
    """−2 log likelihood of what the modes leave in blocks of rows, with a price on each switch and change."""
    sums, weights = _less(series, modes).sums(even_starts(series))
    values = sums[weights > 0] / np.sqrt(weights[weights > 0])[:, None]
    volume = -2 * np.linalg.slogdet(whitener(values.T @ values))[1]
    switches, shapes = (modes.switches, len(modes.shapes)) if modes else (0, 1)
    return float(
        len(values) * volume + _SWITCH_PRICE * (switches + len(changes)) + _SHAPE_PRICE * (shapes + len(changes))
    )
