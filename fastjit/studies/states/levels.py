"""Whether a series of numbers switches between a few steady levels, or merely wanders."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fastjit.studies.states.markov import Spacing, forward_backward, transition_for_stay, transition_from
from fastjit.studies.states.regression import lagged_sums, neighbour_correlation, quantiles_of, unexplained

# What any levels must show
_SHORTEST_STAY = 3.0  # values; a briefer state is an outlier
_FEWEST_SWITCHES = 1.5  # more than the one that is a change of shape

# Levels that a false drift has tilted
_TILTS = np.linspace(-3, 3, 25)  # over the whole series, in its rms
_FLATTER = 0.8  # of the variance about the levels; chance gains less
_MOST_TILTED = 256  # values; so few switches show in longer blocks too

# Levels that are clear to the eye
_CLEAR_GAP = 2.8  # times the sum of two levels' scatters; the halves of a sinusoid are 2.1 apart
_GAP_BY_CHANCE = 10  # more, over the square of the number of switches: a random walk often has a few plateaus
_SUDDEN = 0.7  # of the way to the next level, which three switches in four must go within three steps
_RANGE_OUTLIERS = 2  # at each end, which do not count in the range
_K_MEANS_ROUNDS = 8

# Levels that are hidden in the scatter
EVIDENCE = 6.0  #: log likelihood over the autoregression; with the next, it keeps false modes below 1%
_EVIDENCE_PER_VALUE = 0.01  # more, since no autoregression describes real jitter exactly
_EVIDENCE_PER_MATCHED_VALUE = 0.003  # the same where the chain is given no skew or hump to feed on
_LEAST_GAP = 0.5  # times the sum of two levels' scatters: any nearer, and rows cannot be labelled
_WANDER_WITHIN_LEVELS = 0.08  # correlation that the levels may leave; more means steps cut from a smooth curve
_CHANCE_SIGMA = 1.5  # more, in standard errors of a correlation
_FIRST_STAY = 10  # values
_MOST_ROUNDS = 20
_CONVERGED = 0.3  # log likelihood gained in a round
_ROUNDS_OF_HOPE = 6  # a fit is given up if so many rounds like the last would not bring it to its goal
_POOLED_VALUES = 8  # weight of the common width in each level's own, so that no level collapses on to a point
_WIDTH_RATIO = np.sqrt(2)  # to the common width; unlike widths would follow a scatter that scintillation varies
_QUANTILE_GRID = np.linspace(-4.5, 4.5, 91)  # about each level, in its widths
_SMOOTHING = np.array([1, 2, 1]) / 4
_LARGEST_SQUARE = 500  # keeps a Gaussian from underflowing
_LEAST_VARIANCE = 1e-12  # of standardised values that have no noise


@dataclass(frozen=True)
class Levels:
    membership: NDArray[np.float64]  # (level, value): the chance of each
    evidence: float  # log likelihood beyond what is needed; infinite for clear levels


def untilted(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Standardised values less the linear trend, if any, that leaves two levels clearly flatter.

    Modes that move the pulse make a false drift if they switch only a few times, and taking that out tilts them.
    """
    size = len(values)
    if size > _MOST_TILTED:
        return values
    trials = values - np.outer(_TILTS, np.linspace(-1 / 2, 1 / 2, size))
    trials -= trials.mean(axis=1, keepdims=True)
    below = np.arange(1, size)
    between = np.sort(trials).cumsum(axis=1)[:, :-1] ** 2 * size / (below * (size - below))
    within = np.sum(trials**2, axis=1) - between.max(axis=1)  # about the two best levels
    best = within.argmin()
    return trials[best] if within[best] < _FLATTER * within[np.argmin(abs(_TILTS))] else values


def clear_levels(values: NDArray[np.float64], most: int) -> Levels | None:
    """Levels with empty space and sudden jumps between them. They are modes even if each wanders a little."""
    for count in range(2, most + 1):
        membership = _k_means(values, count)
        if not _persistent(membership[:, :-1] @ membership[:, 1:].T):
            continue
        labels = membership.argmax(axis=0)
        sizes = membership.sum(axis=1)
        levels = membership @ values / sizes
        scatter = np.sqrt(membership @ (values - levels[labels]) ** 2 / sizes)

        last = np.flatnonzero(np.diff(labels))  # of each stay
        jumps = values.take(last + 2, mode="clip") - values.take(last - 1, mode="clip")
        gaps = levels[labels[last + 1]] - levels[labels[last]]
        sudden = np.quantile(jumps / gaps, 0.25) > _SUDDEN
        needed = (_CLEAR_GAP + _GAP_BY_CHANCE / len(last) ** 2) * (scatter[1:] + scatter[:-1])
        if sudden and (np.diff(levels) > needed).all():
            return Levels(membership, np.inf)
    return None


def hidden_levels(values: NDArray[np.float64], most: int, strictness: float, match: bool) -> Levels | None:
    """Levels whose Markov chain predicts the values better than an autoregression does.

    Both are judged only on the order in which the values' ranks come, so that no skew, heavy tail or second hump
    of the jitter can pass for a level. The ranks become normal scores; or, with `match`, the quantiles of the two
    levels' own mixture. That is far keener, but would cut further steps from the correlated jitter within a mode.
    `strictness` multiplies the evidence that is needed.
    """
    size = len(values)
    quantiles = quantiles_of(values)
    scores = ndtri(quantiles)
    past = lagged_sums(scores)
    innovations = unexplained(past, scores)
    autoregression = -size / 2 * np.log(innovations @ innovations / (scores @ scores)) - len(past) / 2

    for count in range(2, most + 1):
        if match and count == 2:
            goal = autoregression + strictness * (EVIDENCE + _EVIDENCE_PER_MATCHED_VALUE * size)
            start = _k_means(np.convolve(values, _SMOOTHING, "same"), count)
            found = _fit_chain(values, start, goal, quantiles)
        else:
            goal = autoregression + strictness * (EVIDENCE + _EVIDENCE_PER_VALUE * size)
            start = _k_means(values if count > 2 else scores, count)
            found = _fit_chain(scores, start, goal, None)
        if found:
            return found
    return None


def _fit_chain(
    values: NDArray[np.float64], membership: NDArray[np.float64], goal: float, quantiles: NDArray[Any] | None
) -> Levels | None:
    """Baum–Welch for Gaussian levels. The `goal` is a log likelihood over that of independent draws.

    With `quantiles`, the values are moved in each round to those quantiles of the levels' mixture.
    """
    count, size = membership.shape
    parameters = count**2 + count - 2
    spacing = Spacing.of(np.arange(size))
    transition = transition_for_stay(count, _FIRST_STAY)
    previous = -np.inf
    for _ in range(_MOST_ROUNDS):
        sizes = membership.sum(axis=1) + _LEAST_VARIANCE
        levels = membership @ values / sizes
        squares = np.sum(membership * (values - levels[:, None]) ** 2, axis=1)
        pooled = squares.sum() / size + _LEAST_VARIANCE
        widths = np.sqrt((squares + _POOLED_VALUES * pooled) / (sizes + _POOLED_VALUES))
        if quantiles is not None:
            widths = widths.clip(np.sqrt(pooled) / _WIDTH_RATIO, np.sqrt(pooled) * _WIDTH_RATIO)
            values = _mixture_quantiles(quantiles, sizes / size, levels, widths)

        deviates = (values - levels[:, None]) / widths[:, None]
        likelihood = np.exp(-np.minimum(deviates**2, _LARGEST_SQUARE) / 2) / widths[:, None]
        posterior = forward_backward(likelihood, transition, spacing)
        counts = posterior.counts(transition, spacing.adjacent)
        membership = posterior.probability
        transition = transition_from(counts)

        independent = -values @ values / 2 if quantiles is None else np.log(sizes @ likelihood / size).sum()
        evidence = posterior.log_likelihood - float(independent) - parameters / 2 - goal
        progress = evidence - previous
        if progress < _CONVERGED or evidence + _ROUNDS_OF_HOPE * progress < 0:
            break
        previous = evidence

    order = np.argsort(levels)
    apart = np.diff(levels[order]) > _LEAST_GAP * (widths[order[1:]] + widths[order[:-1]])
    wander = neighbour_correlation(values - levels @ membership)
    steady = wander < _WANDER_WITHIN_LEVELS + _CHANCE_SIGMA / np.sqrt(size)
    if evidence > 0 and apart.all() and steady and _persistent(counts):
        return Levels(membership, evidence)
    return None


def _mixture_quantiles(
    quantiles: NDArray[Any], shares: NDArray[Any], levels: NDArray[Any], widths: NDArray[Any]
) -> NDArray[np.float64]:
    grid = np.sort(levels[:, None] + widths[:, None] * _QUANTILE_GRID, axis=None)
    cumulative = shares @ ndtr((grid - levels[:, None]) / widths[:, None])
    return np.interp(quantiles, cumulative, grid)


def _k_means(values: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """(level, value) memberships of 0 or 1. It starts evenly across the range, so that a rare level is found."""
    ordered = np.sort(values)
    totals = np.concatenate([[0], np.cumsum(ordered)])
    edges = np.linspace(ordered[_RANGE_OUTLIERS], ordered[-1 - _RANGE_OUTLIERS], count + 1)[1:-1]
    for _ in range(_K_MEANS_ROUNDS):
        cuts = np.concatenate([[0], np.searchsorted(ordered, edges), [len(values)]])
        sizes = cuts[1:] - cuts[:-1]
        if not sizes.all():
            break
        levels = (totals[cuts[1:]] - totals[cuts[:-1]]) / sizes
        edges = (levels[1:] + levels[:-1]) / 2
    labels = np.searchsorted(edges, values)
    return (labels == np.arange(count)[:, None]).astype(float)


def _persistent(counts: NDArray[Any]) -> bool:
    """Whether (from, to) counts show states that last, and that come back."""
    stays = np.diag(counts)
    switches = (counts.sum(axis=0) + counts.sum(axis=1)) / 2 - stays
    lasting = stays >= (_SHORTEST_STAY - 1) * np.maximum(switches, _FEWEST_SWITCHES)
    return bool(lasting.all() and switches.sum() > _FEWEST_SWITCHES)
