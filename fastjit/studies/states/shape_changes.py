"""Abrupt changes of shape that decay exponentially, or last."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.states.change_fit import (
    Blocks,
    decay_curves,
    judge_curve,
    measure_decay,
    measure_onset,
    search_curves,
)
from fastjit.studies.states.shape_series import ShapeSeries, whitener

MOST_CHANGES = 5
_FEWEST_ROWS = 48
_BLOCK_ERROR = 0.01  # of a decay time, from taking the curve to be straight across a block
_EVIDENCE = 40.0  # in χ², and 2 more for each component


@dataclass(frozen=True)
class Change:
    """Times are in rows, as in the series."""

    onset: Estimate  # of the first changed row
    decay: Estimate | Unsupported
    remaining: float
    curve: NDArray[np.float32]  # (row,): the change's strength, 1 at the onset
    shape: NDArray[np.float64]  # (component,)
    significance: float

    def rescaled(self, origin: float, step: float) -> Change:
        """With times of origin + step · time."""
        decay = self.decay
        if isinstance(decay, Estimate):
            decay = Estimate(decay.value * step, decay.error * step)
        return replace(self, onset=Estimate(origin + self.onset.value * step, self.onset.error * step), decay=decay)


def even_starts(series: ShapeSeries) -> NDArray[np.int64]:
    """The first rows of blocks that are few enough to search, and that straddle no long gap if they can help it.

    Nulls count as gaps: a block of nothing else would have no scatter, and make that of the rest look significant.
    """
    live = np.flatnonzero(series.gain)
    size = -(-len(live) // int(np.clip(len(live) // 16, 512, 8192)))
    gaps = np.flatnonzero(np.diff(series.time[live]) > 4 * size) + 1
    return np.union1d([0], live[np.union1d(np.arange(size, len(live), size), gaps[:2048])])


def find_changes(series: ShapeSeries) -> list[Change]:
    """The significant changes, in order of time."""
    if np.count_nonzero(series.gain) < _FEWEST_ROWS:
        return []
    starts = even_starts(series)
    found = _candidates(series, starts)
    needed = (_EVIDENCE + 2 * series.value.shape[1]) * (_caution(without(series, found), starts) if found else 1)
    return sorted((change for change in found if change.significance**2 >= needed), key=lambda one: one.onset.value)


def _candidates(series: ShapeSeries, starts: NDArray[np.int64]) -> list[Change]:
    found: list[Change] = []
    while len(found) < MOST_CHANGES and (change := _strongest(without(series, found), starts)):
        found.append(change)
        for _ in range(2 * len(found) if len(found) > 1 else 0):  # each was fitted with the later ones still there
            again = _strongest(without(series, found[1:]), starts)
            if again is None:
                return found[1:]
            found = [*found[1:], again]
    return found


def without(series: ShapeSeries, changes: list[Change]) -> ShapeSeries:
    if not changes:
        return series
    return series.less(np.stack([change.curve for change in changes]), np.stack([change.shape for change in changes]))


def _strongest(series: ShapeSeries, starts: NDArray[np.int64]) -> Change | None:
    blocks = Blocks.of(series, starts)
    values = blocks.sums / np.sqrt(blocks.weights)[:, None]
    white = whitener(np.diff(values, axis=0).T @ np.diff(values, axis=0) / (2 * len(values)))
    needed = _EVIDENCE + 2 * len(white)
    chi_squared, first, decay = search_curves(blocks, blocks.sums @ white)
    if chi_squared < needed:
        return None
    curve = decay_curves(blocks.time, blocks.time[first], decay, 0.0)
    direction = white @ (curve @ blocks.sums @ white)
    direction /= np.linalg.norm(np.linalg.solve(white, direction))
    chi_squared, variance = judge_curve(blocks, blocks.sums @ direction, curve)
    if chi_squared < needed / 2:
        return None

    along = replace(series, value=series.value @ direction[:, None].astype(np.float32))
    onset = float(blocks.time[first])
    for _ in range(3):  # the errors follow from what the last round's curve left
        first, when = measure_onset(along, onset, decay, variance)
        fit = measure_decay(along, first, decay, variance)
        onset, decay, assumed = series.time[first], float(np.exp(fit.log_time.value)), variance
        strength = fit.curve(series.time, onset)
        curve = np.add.reduceat(strength * series.gain**2, starts, dtype=np.float64) / blocks.weights
        chi_squared, variance = judge_curve(blocks, blocks.sums @ direction, curve)
        if 0.8 < variance / assumed < 1.25:
            break
    if chi_squared < needed or decay < 3 or series.is_brightness_change(strength, direction):
        return None
    centred = blocks.detrended(curve)
    shape = centred @ blocks.sums / (centred**2 @ blocks.weights)
    lasting: Estimate | Unsupported = Estimate(decay, decay * float(np.hypot(fit.log_time.error, _BLOCK_ERROR)))
    if fit.log_time.error > 0.6 or decay > 3 * (series.time[-1] - onset):
        lasting = Unsupported("the change shows no clear decay before the observation ends")
    return Change(when, lasting, fit.remaining, strength, shape, float(np.sqrt(chi_squared)))


def _caution(residual: ShapeSeries, starts: NDArray[np.int64]) -> float:
    """A factor on the evidence that is needed. Correlated jitter makes rare excursions that look like changes."""
    blocks = Blocks.of(residual, starts)
    values = blocks.sums / np.sqrt(blocks.weights)[:, None]
    correlation = np.sum(values[1:] * values[:-1]) / (np.sum(values**2) + 1e-300)
    return float(np.interp(correlation, [0.08, 0.3], [1, 3.5]))
