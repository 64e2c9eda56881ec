"""The transition matrix and dwell times of nulls and modes together, from steps between neighbouring rows alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY
from fastjit.studies.states.emission import NULL, PULSE
from fastjit.studies.states.markov import Spacing
from fastjit.studies.states.mode_labels import Modes
from fastjit.studies.states.nulls import Nulls

_SEEN = 0.5  # an expected count that rounds to 1


@dataclass(frozen=True)
class Transitions:
    """Nulls come first. A state that is never seen has NaN, and one that is never left has no dwell time."""

    chance: NDArray[np.float64]  # (from, to)
    error: NDArray[np.float64]
    dwell: NDArray[np.float64]  # (state,), in rows
    dwell_error: NDArray[np.float64]


def count_transitions(spacing: Spacing, nulls: Nulls | None, modes: Modes | None) -> Transitions:
    counts = _expected_counts(spacing, nulls, modes)
    totals = _if_seen(counts.sum(axis=1))
    chance = counts / totals[:, None]
    switches = counts - np.diag(np.diag(counts))

    # Binomial errors, in which a step that was never seen is uncertain by one.
    switch_variance = _error_factors(spacing, nulls, modes) ** 2 * switches
    variance = switch_variance * (1 - chance)
    np.fill_diagonal(variance, switch_variance.sum(axis=1) * np.diag(chance))
    error = np.sqrt(np.maximum(variance, 1)) / totals[:, None]
    dwell = totals / _if_seen(switches.sum(axis=1))
    return Transitions(chance, error, dwell, dwell**2 * np.diag(error))


def _if_seen(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(counts > _SEEN, counts, np.nan)


def _expected_counts(spacing: Spacing, nulls: Nulls | None, modes: Modes | None) -> NDArray[np.float64]:
    """The (from, to) numbers of steps. The two chains are independent: a mode goes on, unseen, through a null."""
    in_mode = modes.posterior.probability if modes else np.ones((1, len(spacing.index)))
    counts = np.zeros((len(in_mode) + 1, len(in_mode) + 1))
    between_pulses = spacing.adjacent.astype(np.float64)
    if nulls:
        counts[0, 0] = _step_chance(spacing, nulls, NULL, NULL).sum()
        counts[0, 1:] = in_mode @ _step_chance(spacing, nulls, NULL, PULSE)
        counts[1:, 0] = in_mode @ _step_chance(spacing, nulls, PULSE, NULL)
        between_pulses = _step_chance(spacing, nulls, PULSE, PULSE)
    counts[1:, 1:] = modes.posterior.counts(modes.transition, between_pulses) if modes else between_pulses.sum()
    return counts


def _step_chance(spacing: Spacing, nulls: Nulls, before: int, after: int) -> NDArray[np.float64]:
    """(row,): the chance that the step into each row was this one; 0 after a gap."""
    chain = nulls.posterior
    chance = chain.filtered[before, :-1] * nulls.transition[before, after] * chain.backward[after, 1:]
    return np.concatenate([[0], chance]) * spacing.adjacent


def _error_factors(spacing: Spacing, nulls: Nulls | None, modes: Modes | None) -> NDArray[np.float64]:
    """(from, to): how much the uncertain labels raise the binomial errors."""
    states = 1 + (modes.count if modes else 1)
    factors = np.full((states, states), modes.error_factor if modes else 1.0)
    if nulls:
        steps = nulls.posterior.probability @ spacing.adjacent + TINY
        binomial = np.sqrt(nulls.transition.prod(axis=1) / steps)
        factors[0], factors[1:, 0] = np.maximum(nulls.rate_error / binomial, 1)
    return factors
