"""Whether some pulses switch between a few steady shapes, sought at every averaging scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fastjit.studies.states.markov import Steps, smooth, transition_from
from fastjit.studies.states.shape_series import ShapeSeries, earlier_means, regress, whitener

_FEWEST_BLOCKS, _MOST_BLOCKS = 24, 2048
_EVIDENCE = 6.0  # in log likelihood
_MISFIT, _MATCHED_MISFIT = 0.01, 0.003  # more for each block; less if the values are matched to the levels
_GRID = np.linspace(-4.5, 4.5, 91)  # about each level, in its widths
_LEAST_DWELL = 3.0  # blocks
_CLEAR_GAP = 2.8  # times the sum of two levels' scatters; the halves of a sinusoid are 2.1 apart


@dataclass(frozen=True)
class Split:
    shapes: NDArray[np.float64]  # (state, component)
    scale: int  # rows in a block
    merit: float


def find_split(series: ShapeSeries, among: NDArray[np.bool_], difference: NDArray[Any] | None = None) -> Split | None:
    """The best division of the rows `among` into a few modes, or into two that have this `difference` in shape."""
    rows, weight = int(among.sum()), series.gain.astype(float) ** 2 * among
    if rows < _FEWEST_BLOCKS or not weight.any():
        return None
    # Blocks hold equal weights, not equal times, so fades and nulls leave their scatter even.
    position = (np.cumsum(weight) - weight / 2) * (rows / weight.sum())
    best, scale, most = None, 1, 4 if difference is None else 2
    whole = difference is None and rows == np.count_nonzero(series.gain)
    while rows >= _FEWEST_BLOCKS * scale:
        sums, weights = _blocks(series, among, position, scale)
        shapes = sums / np.maximum(weights, 0.5 * weights.mean())[:, None]
        slow = _slow_projections(shapes, difference)
        # With little noise the slowest combination may be a faint trend, so the widest is looked at too.
        widest = shapes @ np.linalg.eigh(shapes.T @ shapes)[1][:, -1]
        for rank, values in enumerate([*slow, widest] if slow else []):
            found = _clear_levels(values, most)
            if not found and values is not widest:
                # The second combination may be a curved function of a smoothly wandering first, so it needs more.
                found = _hidden_levels(values, min(most, 3), caution=1 + 2 * rank, whole=whole)
            if found and (best is None or found[0] > best.merit):
                best = Split(found[1] @ sums / (found[1] @ weights)[:, None], scale, found[0])
        if best and (best.merit > 5 * _EVIDENCE or best.scale < scale or difference is not None):
            break
        scale *= 2
    return best


def _blocks(
    series: ShapeSeries, among: NDArray[np.bool_], position: NDArray[np.float64], scale: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Sums over blocks of about `scale` rows. If there are too many, the middle ones stand for all."""
    middle, reach = position[-1] / 2, scale * _MOST_BLOCKS / 2
    rows = slice(*np.searchsorted(position, [middle - reach, middle + reach]))
    part = series.part(rows)
    chosen = np.flatnonzero(among[rows])
    starts = chosen[np.diff(position[rows][chosen] // scale, prepend=-1) > 0]
    return part.sums(starts, among[rows]) if len(starts) else (np.zeros((1, series.value.shape[1])), np.ones(1))


def _slow_projections(shapes: NDArray[np.float64], difference: NDArray[Any] | None) -> list[NDArray[np.float64]]:
    """The one or two standardised combinations of (block, component) shapes that persist from block to block."""
    if len(shapes) < _FEWEST_BLOCKS // 2:
        return []
    shapes = shapes[:, : len(shapes) // 8]
    shapes = shapes - shapes.mean(axis=0)
    to_white = whitener(shapes.T @ shapes / len(shapes))
    white = shapes @ to_white
    if difference is not None:
        direction = difference[: len(to_white)] @ to_white
        white = white @ direction[:, None] / np.linalg.norm(direction)
    lagged = white[1:].T @ white[:-1] / len(shapes)
    correlation, directions = np.linalg.eigh((lagged + lagged.T) / 2)
    least = max(0.15, (1.5 + np.sqrt(2 * white.shape[1])) / np.sqrt(len(shapes)))
    return [white @ direction for direction in directions.T[correlation > min(least, 0.6)][:-3:-1]]


def _nearest_levels(values: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    """Labels by k-means, rising with the value. It starts evenly across the range, so that a rare level is found."""
    ordered = np.sort(values)
    totals = np.concatenate([[0], np.cumsum(ordered)])
    edges = np.linspace(ordered[2], ordered[-3], count + 1)[1:-1]
    for _ in range(8):
        cuts = np.concatenate([[0], np.searchsorted(ordered, edges), [len(values)]])
        sizes = cuts[1:] - cuts[:-1]
        if not sizes.all():
            break
        levels = (totals[cuts[1:]] - totals[cuts[:-1]]) / sizes
        edges = (levels[1:] + levels[:-1]) / 2
    return np.searchsorted(edges, values)


def _persistent(counts: NDArray[Any]) -> bool:
    """Whether (from, to) counts show states that last, and more than the one switch that is a shape change."""
    stays = np.diag(counts)
    moves = (counts.sum(axis=0) + counts.sum(axis=1)) / 2 - stays
    return bool((stays >= (_LEAST_DWELL - 1) * np.maximum(moves, 1.5)).all() and moves.sum() > 1.5)


def _clear_levels(values: NDArray[np.float64], most: int) -> tuple[float, NDArray[np.float64]] | None:
    """Levels with empty space and sudden jumps between them. They are modes even if each wanders a little."""
    for count in range(2, most + 1):
        labels = _nearest_levels(values, count)
        membership = (labels == np.arange(count)[:, None]).astype(float)
        if not _persistent(membership[:, :-1] @ membership[:, 1:].T):
            continue
        levels = membership @ values / membership.sum(axis=1)
        scatter = np.sqrt(membership @ (values - levels[labels]) ** 2 / membership.sum(axis=1))
        last = np.flatnonzero(np.diff(labels))
        jumps = values[np.minimum(last + 2, len(values) - 1)] - values[np.maximum(last - 1, 0)]
        sudden = np.quantile(jumps / (levels[labels[last + 1]] - levels[labels[last]]), 0.25) > 0.7
        if sudden and (np.diff(levels) > (_CLEAR_GAP + 10 / len(last) ** 2) * (scatter[1:] + scatter[:-1])).all():
            return np.inf, membership
    return None


def _hidden_levels(
    values: NDArray[np.float64], most: int, caution: float, whole: bool
) -> tuple[float, NDArray[np.float64]] | None:
    """Levels whose Markov chain predicts the values better than their own past does: its merit, and its states.

    Both models are judged only on the order in which the values' ranks come, so that no skew, heavy tail or
    second hump of the jitter can pass for a second level. Matching the values to the levels is far keener, but it
    would cut steps from strong, correlated jitter: so it is kept for dividing the `whole` series in two.
    """
    size = len(values)
    ranks = (values.argsort().argsort() + 0.5) / size
    scores = ndtri(ranks)
    past = earlier_means(scores)
    residual = scores - regress(past, scores) @ past
    rival = -0.5 * size * np.log(residual @ residual / (scores @ scores)) - len(past) / 2
    for count in range(2, most + 1):
        matched = whole and count == 2
        needed = caution * (_EVIDENCE + (_MATCHED_MISFIT if matched else _MISFIT) * size)
        if matched:
            smoothed = np.convolve(values, [0.25, 0.5, 0.25], "same")
            fitted = _fit_chain(values, _nearest_levels(smoothed, count), count, rival + needed, ranks)
        else:
            fitted = _fit_chain(scores, _nearest_levels(values if count > 2 else scores, count), count, rival + needed)
        if fitted and (merit := fitted[0] - rival - needed) > 0:
            return merit, fitted[1]
    return None


def _fit_chain(
    values: NDArray[np.float64], labels: NDArray[np.int64], count: int, goal: float, ranks: NDArray[Any] | None = None
) -> tuple[float, NDArray[np.float64]] | None:
    """Baum–Welch for Gaussian levels in normal scores, or in values moved to these `ranks` of the levels' mixture.

    Gives the log likelihood over that of independent draws, less what the parameters gain by chance.
    """
    steps, membership = Steps.of(np.arange(len(values))), (labels == np.arange(count)[:, None]).astype(float)
    transition, last = 0.9 * np.eye(count) + 0.1 / count, -np.inf
    for _ in range(20):
        sizes = membership.sum(axis=1) + 1e-9
        levels = membership @ values / sizes
        spread = (membership * (values - levels[:, None]) ** 2).sum(axis=1)
        pooled = spread.sum() / len(values) + 1e-12
        widths = np.sqrt((spread + 8 * pooled) / (sizes + 8))[:, None]
        if ranks is not None:
            # Like widths keep the chain from following a scatter that comes and goes, as in scintillation.
            widths = widths.clip(np.sqrt(pooled / 2), np.sqrt(2 * pooled))
            grid = np.sort((levels[:, None] + widths * _GRID).ravel())
            values = np.interp(ranks, sizes @ ndtr((grid - levels[:, None]) / widths) / len(values), grid)
        likelihood = np.exp(-0.5 * np.minimum(((values - levels[:, None]) / widths) ** 2, 500)) / widths
        posterior = smooth(likelihood, transition, steps)
        counts = posterior.counts(transition, steps.adjacent)
        membership, transition = posterior.probability, transition_from(counts)
        independent = -0.5 * values @ values if ranks is None else np.log(sizes @ likelihood / len(values)).sum()
        merit = posterior.log_likelihood - float(independent) - (count**2 + count - 2) / 2
        if merit + 6 * (merit - last) < goal or merit - last < 0.3:
            break
        last = merit
    order = np.argsort(levels)
    apart = (np.diff(levels[order]) > 0.5 * (widths[order[1:], 0] + widths[order[:-1], 0])).all()
    residual = values - levels @ membership
    steady = residual[1:] @ residual[:-1] < (0.08 + 1.5 / np.sqrt(len(values))) * (residual @ residual)
    return (merit, membership) if apart and steady and _persistent(counts) else None
