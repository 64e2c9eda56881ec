"""The transition matrix and dwell times of nulls and modes together, from steps between neighbouring rows alone."""

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.markov import Steps
from fastjit.studies.states.modes import Modes
from fastjit.studies.states.nulls import Nulls


def count_transitions(steps: Steps, nulls: Nulls | None, modes: Modes | None) -> tuple[NDArray[np.float64], ...]:
    """The (from, to) chances and the (state,) dwell times in rows, each followed by its errors. Nulls come first.

    A state that is never seen has NaN, and one that is never left has no dwell time.
    """
    counts, inflation = _expected_counts(steps, nulls, modes)
    totals = np.where(counts.sum(axis=1) > 0.5, counts.sum(axis=1), np.nan)
    transition, moves = counts / totals[:, None], counts - np.diag(np.diag(counts))
    # Binomial errors, in which a step that was never seen is uncertain by one.
    variance = np.maximum(inflation**2 * moves * (1 - transition), 1)
    np.fill_diagonal(variance, np.maximum((inflation**2 * moves).sum(axis=1) * np.diag(transition), 1))
    error = np.sqrt(variance) / totals[:, None]
    dwell = totals / np.where(moves.sum(axis=1) > 0.5, moves.sum(axis=1), np.nan)
    return transition, error, dwell, dwell**2 * np.diag(error)


def _expected_counts(
    steps: Steps, nulls: Nulls | None, modes: Modes | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (from, to) numbers of steps, and the factors that doubt about the states puts on their errors.

    The two chains are independent: a mode goes on, unseen, through a null.
    """
    mode = modes.posterior.probability if modes else np.ones((1, len(steps.kind)))
    counts, inflation = np.zeros((len(mode) + 1,) * 2), np.ones((len(mode) + 1,) * 2)
    emitting = steps.adjacent.astype(np.float64)  # the chance that a row and the one before are both pulses
    if nulls:
        chain, matrix = nulls.posterior, nulls.transition

        def chance(before: int, after: int) -> NDArray[np.float64]:
            step = chain.filtered[before, :-1] * matrix[before, after] * chain.ahead[after, 1:]
            return np.concatenate([[0], step]) * steps.adjacent

        counts[0, 0], counts[0, 1:], counts[1:, 0] = chance(0, 0).sum(), mode @ chance(0, 1), mode @ chance(1, 0)
        emitting = chance(1, 1)
        binomial = np.sqrt(matrix[:, 0] * matrix[:, 1] / (chain.probability @ steps.adjacent + 1e-9))
        inflation[0], inflation[1:, 0] = np.maximum(nulls.rate_error / binomial, 1)
    counts[1:, 1:] = modes.posterior.counts(modes.transition, emitting) if modes else emitting.sum()
    inflation[1:, 1:] = modes.inflation if modes else 1
    return counts, inflation
