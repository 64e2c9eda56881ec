"""Each row's chance of being in each mode, from a hidden Markov chain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.markov import Posterior, Spacing, forward_backward, transition_for_stay, transition_from
from fastjit.studies.states.mode_dynamics import ModeDynamics
from fastjit.studies.states.regression import whitener
from fastjit.studies.states.shape_series import ShapeSeries

_ROUNDS = 6  # of Baum–Welch; the labels hardly move after so many
_FIRST_STAY = 10  # blocks of the scale at which the modes were seen
_FREEDOM = 8  # of the Student's t scatter about a mode's shape
_BLOCKS_PER_COMPONENT = 2  # with so few, the blocks' covariance counts no more than that of single rows

_STAY_FOR_FLUCTUATIONS = 20  # rows; a shorter stay shows too little of how a mode fluctuates
_LEAST_GAIN = 0.05  # log likelihood in a row; with less, the mean shapes say all that there is to say
#: The weight of a row's log likelihood under its mode's autoregression. Real pulses remember more than any such model,
#: and at full weight the chain follows their bursts. Weights of 0.3 to 0.5 label altered real pulses best.
_ROW_WEIGHT = 0.35

_TRIAL_SLOWING = 0.8  # of the rate of switching, to see how the counted switches respond
_MOST_ECHO = 0.9  # beyond which the rate is all but unknown
_MOST_EXTRAPOLATION = 3  # of the rate, either way
_LEAST_COUNT = 1e-3  # keeps the logarithms finite


@dataclass(frozen=True)
class Modes:
    shapes: NDArray[np.float64]  # (mode, component)
    scale: int  # rows that were averaged to see them
    transition: NDArray[np.float64]  # (from, to)
    posterior: Posterior
    error_factor: float  # by which the uncertain labels raise the binomial errors of the transitions

    @property
    def count(self) -> int:
        return len(self.shapes)

    @property
    def labels(self) -> NDArray[np.int64]:
        return self.posterior.probability.argmax(axis=0)

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.labels)))


def label_by_means(
    series: ShapeSeries, shapes: NDArray[np.float64], scale: int, transition: NDArray[Any] | None = None
) -> Modes:
    """Baum–Welch on single rows, from these (mode, component) shapes, with the scatter that shows in blocks of rows.

    That scatter counts subpulse drift and correlated jitter at their weight in an average, so the chain follows the
    modes and not these. Nulls say nothing, but get a mode from their neighbours.
    """
    spacing = Spacing.of(series.time)
    if transition is None:
        transition = transition_for_stay(len(shapes), _FIRST_STAY * scale)
    starts = np.arange(0, series.rows, 2 * scale)
    sums, weights = series.sums(starts)
    trust = len(starts) / (len(starts) + _BLOCKS_PER_COMPONENT * series.components)
    emitting = np.count_nonzero(series.gain)
    of_all_rows = np.asarray(series.value.T @ series.value, float) / emitting

    covariance = of_all_rows
    for _ in range(_ROUNDS):
        likelihood = _likelihood_of_means(series, shapes, covariance)
        membership, transition = _baum_welch_step(likelihood, transition, spacing)
        shapes = series.mean_shapes(membership)
        shares = np.add.reduceat(membership * series.gain**2, starts, axis=1)
        of_rows = of_all_rows - (shapes.T * shares.sum(axis=1)) @ shapes / emitting
        residual = sums - shares.T @ shapes
        of_blocks = residual.T @ residual / weights.sum()
        covariance = trust * of_blocks + (1 - trust) * of_rows
    return _converged(series, scale, likelihood, transition, spacing)


def label_by_fluctuations(series: ShapeSeries, modes: Modes) -> Modes:
    """Label the rows again, now by each mode's brightness, scatter and memory as well as its mean shape."""
    if np.count_nonzero(series.gain) < _STAY_FOR_FLUCTUATIONS * (modes.switches + 1):
        return modes
    spacing = Spacing.of(series.time)
    membership = modes.posterior.probability
    transition = modes.transition
    dynamics = ModeDynamics.of(series, membership)
    if dynamics.gain_over_means(membership) < _LEAST_GAIN:
        return modes
    for _ in range(_ROUNDS):
        log_likelihood = dynamics.log_likelihood(membership)
        likelihood = np.exp(_ROW_WEIGHT * (log_likelihood - log_likelihood.max(axis=0)))
        membership, transition = _baum_welch_step(likelihood, transition, spacing)
    return _converged(series, modes.scale, likelihood, transition, spacing)


def _likelihood_of_means(series: ShapeSeries, shapes: NDArray[Any], covariance: NDArray[Any]) -> NDArray[Any]:
    """(mode, row), from the few directions in which the modes differ."""
    to_white = whitener(covariance)
    _, _, directions = np.linalg.svd((shapes[1:] - shapes[0]) @ to_white, full_matrices=False)
    basis = to_white @ directions.T
    along = basis.T.astype(np.float32) @ series.value.T
    squares = np.empty((len(shapes), series.rows), np.float32)
    for mode, level in enumerate((shapes @ basis).astype(np.float32)):
        squares[mode] = np.square(along - np.outer(level, series.gain)).sum(axis=0)
    return (1 + squares / (_FREEDOM - 1)) ** (-(_FREEDOM + len(along)) / 2)


def _baum_welch_step(
    likelihood: NDArray[Any], transition: NDArray[Any], spacing: Spacing
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The (mode, row) chances, and the transition matrix that they imply."""
    posterior = forward_backward(likelihood, transition, spacing)
    return posterior.probability, transition_from(posterior.counts(transition, spacing.adjacent))


def _converged(
    series: ShapeSeries, scale: int, likelihood: NDArray[Any], transition: NDArray[Any], spacing: Spacing
) -> Modes:
    """The modes, with the transitions to which Baum–Welch would creep.

    Where labels are uncertain, the switches that it counts partly echo the rate that it is given. That share sets
    how slowly it converges, and is also the share of the information on the rate that is missing.
    """
    between = 1 - np.eye(len(transition))

    def counts_for(matrix: NDArray[Any]) -> NDArray[np.float64]:
        return forward_backward(likelihood, matrix, spacing).counts(matrix, spacing.adjacent) + _LEAST_COUNT

    counts = counts_for(transition)
    slower = _TRIAL_SLOWING * transition + (1 - _TRIAL_SLOWING) * np.eye(len(transition))
    counted = np.sum(counts * between)
    response = np.log(np.sum(counts_for(slower) * between) / counted) / np.log(_TRIAL_SLOWING)
    echo = float(np.clip(response, 0, _MOST_ECHO))

    given = counts.sum(axis=1) @ np.sum(transition * between, axis=1)
    factor = np.clip((counted / given) ** (echo / (1 - echo)), 1 / _MOST_EXTRAPOLATION, _MOST_EXTRAPOLATION)
    transition = transition_from(counts * factor**between)
    posterior = forward_backward(likelihood, transition, spacing)
    return Modes(series.mean_shapes(posterior.probability), scale, transition, posterior, (1 - echo) ** -0.5)
