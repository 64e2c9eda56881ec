"""The likelihood of a run of brightnesses: pulses that may fade gradually, with or without nulls among them.

A pulse's true brightness has a generalised gamma distribution, which runs from log-normal to beyond exponential,
on a grid of levels. Its scale may follow the pulses before it, as scintillation and correlated pulses make it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from fastjit.studies.states.markov import Posterior, Spacing, forward_backward
from fastjit.studies.states.regression import past_sums

#: Positions in a vector of parameters. Chances are logits, widths are logarithms, and MEMORY holds the
#: powers of the earlier pulses' mean brightness over SPANS rows.
ENTER, LEAVE, NULL_WIDTH, CENTRE, WIDTH, SKEW = range(6)
SPANS = np.array([1, 3, 10, 40, 200])
MEMORY = slice(SKEW + 1, SKEW + 1 + len(SPANS))
#: A Gaussian prior, which is weak but for the nulls' scatter: that should be the radiometer noise.
PRIOR_MEAN = np.array([-3, -1, 0, 0, -1, -1.5, *np.zeros(len(SPANS))])
PRIOR_WIDTH = np.array([5, 4, 0.1, 10, 3, 1.5, *np.ones(len(SPANS))])
NULL, PULSE = range(2)  #: the states of the chain

_LEVELS = 28  # of the grid
_LEVEL_BLUR = 0.5  # of the grid's spacing, so that the levels run into one another
_LEAST_WIDTH = 0.4  # of the grid's spacing, so that the distribution cannot fall between two levels
_LEAST_SKEW = 0.02  # all but log-normal; the formula divides by it
_SKEW_RANGE = 1.3  # 1 is an exponential distribution

_OUTLIER_CHANCE = 1e-6  # that any pulse comes from the broad distribution
_MOST_FORGOTTEN = 0.5  # the same chance after a long gap, when the past says little
_FORGETTING_ROWS = 30  # in a gap
_BROAD_HEIGHT = 2.0  # 0.8 √2π: the broad distribution is mostly positive, and all densities here carry √2π
_LONGER_SPAN_WEIGHT = 0.02  # rows, so that a span of nulls takes the level of the next longer span
_LEAST_LEVEL = 1e-9

# Limits that keep exponentials within float32
_LEAST_EXPONENT = -35
_MOST_EXPONENT = 20
_MOST_LOG_WIDTH = 3
_LARGEST_SQUARE = 500

_CHUNK = 4096  # rows whose levels fit in the cache
_KEPT_ROWS = 1 << 16  # up to which the rows' kernels are kept between evaluations


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: float
    scores: NDArray[np.float32]  # (parameter, row): what each row adds to its gradient
    posterior: Posterior | None  # of NULL and PULSE


def null_transition(parameters: NDArray[np.float64]) -> NDArray[np.float64]:
    enter, leave = expit(np.clip(parameters[[ENTER, LEAVE]], -_MOST_EXPONENT, _MOST_EXPONENT))
    return np.array([[1 - leave, leave], [enter, 1 - enter]])


class Brightnesses:
    """(row,) brightnesses and their errors, in units of a typical pulse, at times in rows. The grid covers `span`."""

    def __init__(self, value: NDArray[Any], error: NDArray[Any], time: NDArray[Any], span: tuple[float, float]):
        self.value = value.astype(np.float32)
        self.error = error.astype(np.float32)
        self.spacing = Spacing.of(time)
        self._log_levels = np.linspace(np.log(span[0]), np.log(span[1]), _LEVELS, dtype=np.float32)[:, None]
        self._level_step = float(self._log_levels[1, 0] - self._log_levels[0, 0])
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, len(value), _CHUNK)]
        self._kernels = [self._kernel(chunk) for chunk in self._chunks] if len(value) <= _KEPT_ROWS else []

        forgotten = -_MOST_FORGOTTEN * np.expm1((1 - self.spacing.lengths) / _FORGETTING_ROWS)
        self._broad_chance = (_OUTLIER_CHANCE + forgotten).astype(np.float32)[self.spacing.index]
        scale = np.hypot(1, self.error)
        self._broad_density = _BROAD_HEIGHT / scale / (1 + abs(self.value) / scale) ** 2

    def history(self, emitting: NDArray[Any]) -> NDArray[np.float32]:
        """(span, row): the log mean brightness of earlier rows, which count by their chance of `emitting`."""
        history = np.empty((len(SPANS), len(self.value)), np.float32)
        level = np.ones(len(self.value))
        for index in reversed(range(len(SPANS))):
            span = SPANS[index : index + 1]
            count = past_sums(emitting, span)[0] + _LONGER_SPAN_WEIGHT
            mean = (past_sums(emitting * self.value, span)[0] + _LONGER_SPAN_WEIGHT * level) / count
            variance = abs(past_sums((emitting * self.error) ** 2, span)[0]) / count**2
            # The mean itself where it is well measured, and still positive where noise has made it negative.
            level = (mean + np.sqrt(mean**2 + 2 * variance)) / 2 + _LEAST_LEVEL
            history[index] = np.log(level)
        return history

    def evaluate(self, parameters: NDArray[np.float64], history: NDArray[np.float32] | None, nulls: bool) -> Evaluation:
        """Without a `history` the pulses are independent."""
        scores = np.zeros((len(parameters), len(self.value)), np.float32)
        if_pulse = self._pulse_likelihood(parameters, history, scores)
        if not nulls:
            return Evaluation(float(np.log(if_pulse).sum()), scores, None)

        error = self.error * np.exp(np.clip(parameters[NULL_WIDTH], -_MOST_LOG_WIDTH, _MOST_LOG_WIDTH))
        squares = np.minimum((self.value / error) ** 2, _LARGEST_SQUARE)
        if_null = np.exp(-squares / 2) / error
        transition = null_transition(parameters)
        posterior = forward_backward(np.stack([if_null, if_pulse]), transition, self.spacing)
        scores *= posterior.probability[PULSE].astype(np.float32)
        scores[NULL_WIDTH] = posterior.probability[NULL] * (squares - 1)
        scores[ENTER], scores[LEAVE] = self._chain_scores(transition, posterior)
        return Evaluation(posterior.log_likelihood, scores, posterior)

    def _kernel(self, chunk: slice) -> NDArray[Any]:
        """The (level, row) likelihoods, times √2π."""
        levels = np.exp(self._log_levels)
        variance = self.error[chunk] ** 2 + (_LEVEL_BLUR * self._level_step * levels) ** 2
        exponent = -((self.value[chunk] - levels) ** 2) / (2 * variance)
        return np.exp(np.maximum(exponent, _LEAST_EXPONENT)) / np.sqrt(variance)

    def _pulse_likelihood(
        self, parameters: NDArray[np.float64], history: NDArray[np.float32] | None, scores: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        """Each row's likelihood if it is a pulse. The slopes of its logarithm go in `scores`."""
        free_width = float(np.exp(min(parameters[WIDTH], _MOST_LOG_WIDTH)))
        width = free_width + _LEAST_WIDTH * self._level_step
        skew_share = float(expit(parameters[SKEW]))
        skew = _LEAST_SKEW + _SKEW_RANGE * skew_share

        likelihood = np.empty(len(self.value))
        for index, chunk in enumerate(self._chunks):
            centre: Any = np.float32(parameters[CENTRE])
            broad_chance: Any = _OUTLIER_CHANCE
            if history is not None:
                centre = centre + parameters[MEMORY].astype(np.float32) @ history[:, chunk]
                broad_chance = self._broad_chance[chunk]

            deviate = (self._log_levels - centre) * (1 / width)
            skewed = np.expm1(np.minimum(skew * deviate, _MOST_EXPONENT)) * (1 / skew)
            log_weight = (deviate - skewed) * (1 / skew)
            weight = np.exp(np.maximum(log_weight - log_weight.max(axis=0), _LEAST_EXPONENT))
            weight *= (1 - broad_chance) / weight.sum(axis=0)

            joint = weight * (self._kernels[index] if self._kernels else self._kernel(chunk))
            modelled = joint.sum(axis=0)
            total = modelled + broad_chance * self._broad_density[chunk]
            likelihood[chunk] = total

            # A slope is the posterior's mean of that of the log weights, less the prior's.
            joint -= weight * (modelled / weight.sum(axis=0))
            by_width = skewed * deviate
            scores[CENTRE, chunk] = np.einsum("gn,gn->n", joint, skewed) / (total * width)
            scores[WIDTH, chunk] = np.einsum("gn,gn->n", joint, by_width) * (free_width / width) / total
            scores[SKEW, chunk] = np.einsum("gn,gn->n", joint, by_width + 2 * log_weight) / total

        scores[SKEW] *= -_SKEW_RANGE * skew_share * (1 - skew_share) / skew
        if history is not None:
            np.multiply(history, scores[CENTRE], out=scores[MEMORY])
        return likelihood

    def _chain_scores(self, transition: NDArray[Any], posterior: Posterior) -> tuple[NDArray[Any], NDArray[Any]]:
        """The (row,) slopes by the logits of entering and of leaving a null.

        Over n steps the chain keeps its state with a chance of kept^n, and else draws one from its long-run shares.
        """
        enter = transition[PULSE, NULL]
        leave = transition[NULL, PULSE]
        kept = 1 - enter - leave
        fraction = enter / (enter + leave)
        lengths = self.spacing.lengths

        was_null = np.concatenate([[fraction], posterior.filtered[NULL, :-1]])
        by_null_chance = posterior.backward[NULL] - posterior.backward[PULSE]
        by_fraction = by_null_chance * ((1 - kept**lengths) / (enter + leave) ** 2)[self.spacing.index]
        by_kept = by_null_chance * (was_null - fraction) * (lengths * kept ** (lengths - 1))[self.spacing.index]
        by_enter = by_fraction * leave - by_kept
        by_leave = -by_fraction * enter - by_kept
        return by_enter * enter * (1 - enter), by_leave * leave * (1 - leave)
