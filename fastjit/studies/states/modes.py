"""Modes: their number, by splitting while a split is believed, and each row's chance of being in each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.markov import Posterior, Steps, smooth, transition_from
from fastjit.studies.states.mode_search import find_split
from fastjit.studies.states.shape_series import ShapeSeries, whitener

MOST_MODES = 6
_FREEDOM = 8  # of the Student's t scatter about a mode's shape


@dataclass(frozen=True)
class Modes:
    shapes: NDArray[np.float64]  # (mode, component)
    scale: int  # rows that were averaged to see them
    transition: NDArray[np.float64]  # (from, to)
    posterior: Posterior
    #: How much the doubt about the rows' modes raises the errors of the transitions.
    inflation: float

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.posterior.probability.argmax(axis=0))))


def find_modes(series: ShapeSeries) -> Modes | None:
    """Two or more modes, or None. Rows of gain 0 say nothing, but get a mode from their neighbours."""
    steps, modes = Steps.of(series.time), None
    while (more := _add_modes(series, steps, modes)) is not None:
        modes = more
    return modes


def extend_modes(series: ShapeSeries, modes: Modes, size: int) -> Modes:
    """Label all the rows, with modes that were found in some of them, or in sums of `size` of them."""
    transition = modes.transition / size + (1 - 1 / size) * np.eye(len(modes.shapes))
    return _fit_modes(series, Steps.of(series.time), modes.shapes, modes.scale * size, transition)


def _add_modes(series: ShapeSeries, steps: Steps, modes: Modes | None) -> Modes | None:
    shapes = modes.shapes if modes else np.zeros((1, series.value.shape[1]))
    chances = modes.posterior.probability if modes else np.ones((1, len(series.gain)))
    for index, chance in enumerate(chances):
        split = find_split(series, (chance > 0.5) & (series.gain != 0))
        if split is None or len(shapes) + len(split.shapes) - 1 > MOST_MODES:
            continue
        guess = np.concatenate([np.delete(shapes, index, axis=0), split.shapes])
        while len(guess) > len(shapes):
            found = _fit_modes(series, steps, guess, max(split.scale, modes.scale if modes else 1))
            pair = _inseparable(series, found, tested=modes is None and len(split.shapes) == 2)
            if pair is None:
                return found
            merged = np.average(found.shapes[pair], axis=0, weights=found.posterior.probability[pair].sum(axis=1))
            guess = np.vstack([np.delete(found.shapes, pair, axis=0), merged])
    return None


def _fit_modes(
    series: ShapeSeries, steps: Steps, shapes: NDArray[np.float64], scale: int, start: NDArray[Any] | None = None
) -> Modes:
    """Baum–Welch on single rows, with the scatter that shows in blocks of them.

    That scatter counts subpulse drift and correlated jitter at their weight in an average, so the chain
    follows the modes and not these.
    """
    count, rows = len(shapes), len(series.gain)
    starts = np.arange(0, rows, 2 * scale)
    sums, weights = series.sums(starts)
    single = np.asarray(series.value.T @ series.value, float) / np.count_nonzero(series.gain)
    covariance, leaving = single, 0.1 / scale
    transition = (1 - leaving) * np.eye(count) + leaving / count if start is None else start
    for _ in range(6 if start is None else 2):
        likelihood = _likelihood(series, shapes, covariance)
        posterior = smooth(likelihood, transition, steps)
        transition = transition_from(posterior.counts(transition, steps.adjacent))
        shapes = series.shapes(posterior.probability)
        shares = np.add.reduceat(posterior.probability * series.gain**2, starts, axis=1)
        within = single - (shapes.T * shares.sum(axis=1)) @ shapes / np.count_nonzero(series.gain)
        trust = len(starts) / (len(starts) + 2 * len(single))
        residual = sums - shares.T @ shapes
        covariance = trust * (residual.T @ residual) / weights.sum() + (1 - trust) * within
        del posterior

    transition, inflation = _settle(likelihood, transition, steps)
    return Modes(shapes, scale, transition, smooth(likelihood, transition, steps), inflation)


def _settle(likelihood: NDArray[Any], transition: NDArray[Any], steps: Steps) -> tuple[NDArray[np.float64], float]:
    """The transitions to which Baum–Welch would creep, and the factor on their binomial errors.

    Both follow from how far the switches that it counts merely echo the rate that it is given.
    """
    off = 1 - np.eye(len(transition))
    counts = smooth(likelihood, transition, steps).counts(transition, steps.adjacent) + 1e-3
    slower = transition * (1 - 0.2 * off) + np.diag(0.2 * (transition * off).sum(axis=1))
    fewer = smooth(likelihood, slower, steps).counts(slower, steps.adjacent) + 1e-3
    counted, given = np.sum(counts * off), counts.sum(axis=1) @ (transition * off).sum(axis=1)
    echo = float(np.clip(np.log(np.sum(fewer * off) / counted) / np.log(0.8), 0, 0.9))
    factor = np.clip((counted / given) ** (echo / (1 - echo)), 0.3, 3)
    return transition_from(counts * (1 + (factor - 1) * off)), (1 - echo) ** -0.5


def _likelihood(series: ShapeSeries, shapes: NDArray[Any], covariance: NDArray[Any]) -> NDArray[np.float64]:
    """(mode, row), from the few directions in which the modes differ."""
    white = whitener(covariance)
    basis = white @ np.linalg.svd((shapes[1:] - shapes[0]) @ white, full_matrices=False)[2].T
    along = basis.T.astype(np.float32) @ series.value.T
    squares = np.stack(
        [np.square(along - np.outer(level.astype(np.float32), series.gain)).sum(axis=0) for level in shapes @ basis]
    )
    return (1 + squares / (_FREEDOM - 1)) ** (-(_FREEDOM + len(along)) / 2)


def _inseparable(series: ShapeSeries, modes: Modes, tested: bool) -> list[int] | None:
    """Two modes that are really one, if there are any.

    Each mode and its nearest neighbour must differ in more than brightness, and must split again when they are
    left alone together, unless that is how they were `tested`. That rejects steps that were cut from a smooth change.
    """
    chances, white = modes.posterior.probability, whitener(series.value.T @ series.value)
    labels, places = np.where(series.gain != 0, chances.argmax(axis=0), -1), modes.shapes @ white
    distance = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(len(places), np.inf))
    pairs = {(min(mode, int(other)), max(mode, int(other))) for mode, other in enumerate(distance.argmin(axis=1))}
    for first, second in sorted(pairs, key=lambda pair: distance[pair]):
        difference = modes.shapes[first] - modes.shapes[second]
        if (
            any(np.sum(labels == mode) < 3 or modes.transition[mode, mode] < 0.6 for mode in (first, second))
            or series.is_brightness_change(
                chances[first], white @ (difference @ white), chances[first] + chances[second]
            )
            or not (tested or find_split(series, (labels == first) | (labels == second), difference))
        ):
            return [first, second]
    return None
