"""Abrupt changes of shape that decay exponentially, or last."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.states.change_fit import Decay, measure_decay, measure_onset
from fastjit.studies.states.change_search import (
    SHORTEST_DECAY,
    Blocks,
    Candidate,
    Evidence,
    best_exponential,
    exponential,
    weigh_evidence,
)
from fastjit.studies.states.regression import neighbour_correlation, whitener
from fastjit.studies.states.shape_series import ShapeSeries

MOST_CHANGES = 5
FEWEST_ROWS = 48  #: to measure the wander that a change must beat

_EVIDENCE = 45.0  # χ², which the best of thousands of onsets and decays reaches far less than once in a hundred
_EVIDENCE_PER_COMPONENT = 2  # more, since the direction is fitted too
_EVIDENCE_BEFORE_FIT = 0.5  # of that, for a curve that is still rough
#: Correlated jitter makes rare excursions that look like changes. As the correlation of neighbouring blocks rises
#: through the first range, the χ² needed against the overall scatter rises by the second.
_CORRELATIONS = (0.08, 0.3)
_EVIDENCE_FACTORS = (1, 5)

_ROWS_IN_BLOCK = 16  # if that gives a number of blocks within the next range
_BLOCKS = (512, 8192)
_LONG_GAP = 4  # blocks
_MOST_GAPS = 2048  # that begin a block of their own
_JUMP_BLOCKS = 2  # by which the first search may miss an onset
_SAME_ONSET = 4  # blocks, within which a second change is only more of the first
_RECOVERY = 5  # decay times
_MISFIT_SHARE = 0.3  # of a change's size, by which its recovery may depart from an exponential

_MOST_FITS = 3
_SETTLED_VARIANCE = 1.25  # the ratio within which another fit would give the same errors
_BLOCK_ERROR = 0.01  # of a decay time, from taking the curve to be straight across a block
_MOST_LOG_ERROR = 0.6  # of a decay time that is worth quoting
_LONGEST_DECAY = 3  # times what is left of the observation; a slower one cannot be told from a trend


@dataclass(frozen=True)
class Change:
    """Times are those of the series."""

    onset: Estimate  # of the first changed row
    decay: Estimate | Unsupported
    remaining: float
    curve: NDArray[np.float32]  # (row,): the change's strength, 1 at the onset
    shape: NDArray[np.float64]  # (component,)
    evidence: Evidence

    @property
    def significance(self) -> float:
        return float(np.sqrt(self.evidence.local))

    def rescaled(self, origin: float, step: float) -> Change:
        """With times of origin + step · time."""
        onset = Estimate(origin + self.onset.value * step, self.onset.error * step)
        decay = self.decay.scaled(step) if isinstance(self.decay, Estimate) else self.decay
        return replace(self, onset=onset, decay=decay)


def find_changes(series: ShapeSeries) -> list[Change]:
    """The significant changes, in order of time."""
    if np.count_nonzero(series.gain) < FEWEST_ROWS:
        return []
    starts = block_starts(series)
    found = _candidates(series, starts)
    if not found:
        return []
    correlation = neighbour_correlation(Blocks.of(without(series, found), starts).values)
    needed = _needed_evidence(series) * np.interp(correlation, _CORRELATIONS, _EVIDENCE_FACTORS)
    significant = [change for change in found if change.evidence.overall >= needed]
    return sorted(significant, key=lambda change: change.onset.value)


def without(series: ShapeSeries, changes: list[Change]) -> ShapeSeries:
    if not changes:
        return series
    curves = np.stack([change.curve for change in changes])
    shapes = np.stack([change.shape for change in changes])
    return series.less(curves, shapes)


def block_starts(series: ShapeSeries) -> NDArray[np.int64]:
    """The first rows of blocks that are few enough to search, and that straddle no long gap if they can help it.

    Nulls count as gaps: a block of nothing else would have no scatter, and make that of the rest look significant.
    """
    emitting = np.flatnonzero(series.gain)
    blocks = np.clip(len(emitting) // _ROWS_IN_BLOCK, *_BLOCKS)
    size = int(np.ceil(len(emitting) / blocks))
    regular = np.arange(size, len(emitting), size)
    after_gaps = 1 + np.flatnonzero(np.diff(series.time[emitting]) > _LONG_GAP * size)
    return np.union1d([0], emitting[np.union1d(regular, after_gaps[:_MOST_GAPS])])


def _needed_evidence(series: ShapeSeries) -> float:
    return _EVIDENCE + _EVIDENCE_PER_COMPONENT * series.components


def _candidates(series: ShapeSeries, starts: NDArray[np.int64]) -> list[Change]:
    """Take out the strongest change until none is left."""
    found: list[Change] = []
    for _ in range(2 * MOST_CHANGES):
        change = _strongest(without(series, found), starts)
        if change is None:
            break
        if any(_is_misfit_of(other, change, series.time[starts]) for other in found):
            series = without(series, [change])
            continue
        found = _refitted(series, starts, [*found, change])
        if len(found) == MOST_CHANGES:
            break
    return found


def _refitted(series: ShapeSeries, starts: NDArray[np.int64], changes: list[Change]) -> list[Change]:
    """Each was fitted with the later ones still there, so go round them twice more."""
    for _ in range(2 * len(changes) if len(changes) > 1 else 0):
        others = changes[1:]
        again = _strongest(without(series, others), starts)
        if again is None:
            return others
        changes = [*others, again]
    return changes


def _is_misfit_of(change: Change, other: Change, block_times: NDArray[np.float64]) -> bool:
    """Whether `other` is only what an exponential leaves of a real change, whose parts need not all recover alike."""
    block, other_block = np.searchsorted(block_times, [change.onset.value, other.onset.value])
    if abs(other_block - block) <= _SAME_ONSET:
        return True
    if not isinstance(change.decay, Estimate):
        return False
    during_recovery = 0 < other.onset.value - change.onset.value < _RECOVERY * change.decay.value
    return bool(during_recovery and np.linalg.norm(other.shape) < _MISFIT_SHARE * np.linalg.norm(change.shape))


def _strongest(series: ShapeSeries, starts: NDArray[np.int64]) -> Change | None:
    needed = _needed_evidence(series)
    blocks = Blocks.of(series, starts)
    steps = np.diff(blocks.values, axis=0)  # whose scatter a slow recovery hardly raises
    candidate = best_exponential(blocks, whitener(steps.T @ steps / (2 * len(starts))))
    if candidate.chi_squared < needed:
        return None

    # The jump itself is no scatter: counted as such, it would turn the search away from the change's own shape.
    near = abs(np.arange(len(starts)) - np.searchsorted(blocks.time, candidate.onset)) <= _JUMP_BLOCKS
    steps = steps[~near[1:]]
    to_white = whitener(steps.T @ steps / (2 * len(starts)))
    candidate = best_exponential(blocks, to_white, near)
    curve = exponential(blocks.time, candidate.onset, candidate.time)
    white_shape = curve @ blocks.sums @ to_white
    direction = to_white @ white_shape / np.linalg.norm(white_shape)
    evidence = weigh_evidence(blocks, direction, curve)
    if evidence.local < _EVIDENCE_BEFORE_FIT * needed:
        return None

    def in_blocks(decay: Decay) -> NDArray[np.float64]:
        weighted = decay.curve(series.time) * series.gain**2
        return np.add.reduceat(weighted, starts, dtype=np.float64) / blocks.weights

    def variance_left(decay: Decay) -> float:
        return weigh_evidence(blocks, direction, in_blocks(decay)).variance

    along = series.along(direction)
    latest: Candidate | Decay = candidate
    for _ in range(_MOST_FITS):  # the errors follow from what the last curve left
        variance = evidence.variance
        first, onset = measure_onset(along, latest.onset, latest.time, variance)
        latest = decay = measure_decay(along, first, latest.time, variance, variance_left)
        evidence = weigh_evidence(blocks, direction, in_blocks(decay))
        if 1 / _SETTLED_VARIANCE < evidence.variance / variance < _SETTLED_VARIANCE:
            break
    strength = decay.curve(series.time)
    if evidence.local < needed or decay.time < SHORTEST_DECAY or series.is_brightness_change(strength, direction):
        return None

    detrended = blocks.detrended(in_blocks(decay))
    shape = detrended @ blocks.sums / (detrended**2 @ blocks.weights)
    decay_time = _decay_time(decay, series.time[-1] - decay.onset)
    return Change(onset, decay_time, decay.remaining, strength, shape, evidence)


def _decay_time(decay: Decay, time_left: float) -> Estimate | Unsupported:
    if decay.log_error > _MOST_LOG_ERROR or decay.time > _LONGEST_DECAY * time_left:
        return none_found("the change shows no clear decay before the observation ends")
    return Estimate(decay.time, decay.time * float(np.hypot(decay.log_error, _BLOCK_ERROR)))
