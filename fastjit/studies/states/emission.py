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

from fastjit.studies.states.markov import Posterior, Steps, past_sums, smooth

#: Positions in a vector of parameters. Chances are logits, widths are logarithms, and MEMORY holds the
#: powers of the earlier pulses' mean brightness over SPANS rows.
ENTER, LEAVE, NULL_WIDTH, CENTRE, WIDTH, SKEW = range(6)
SPANS = np.array([1, 3, 10, 40, 200])
MEMORY = slice(6, 6 + len(SPANS))
#: A Gaussian prior, which is weak but for the nulls' scatter: that should be the radiometer noise.
PRIOR_MEAN = np.array([-3, -1, 0, 0, -1, -1.5, *np.zeros(len(SPANS))])
PRIOR_WIDTH = np.array([5, 4, 0.1, 10, 3, 1.5, *np.ones(len(SPANS))])

_LEVELS, _MOST_SKEW, _CHUNK = 28, 1.3, 4096
_KEPT_ROWS = 1 << 16  # up to which the rows' kernels are kept between evaluations


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: float
    scores: NDArray[np.float32]  # (parameter, row): what each row adds to its gradient
    posterior: Posterior | None  # of null (0) and pulse (1)


def null_transition(parameters: NDArray[np.float64]) -> NDArray[np.float64]:
    enter, leave = expit(np.clip(parameters[[ENTER, LEAVE]], -20, 20))
    return np.array([[1 - leave, leave], [enter, 1 - enter]])


class Brightnesses:
    """(row,) brightnesses and their errors, in units of a typical pulse, at times in rows."""

    def __init__(self, value: NDArray[Any], error: NDArray[Any], time: NDArray[Any], span: tuple[float, float]):
        self.value, self.error, self.steps = value.astype(np.float32), error.astype(np.float32), Steps.of(time)
        self.grid = np.linspace(np.log(span[0]), np.log(span[1]), _LEVELS, dtype=np.float32)[:, None]
        self.spacing = float(self.grid[1, 0] - self.grid[0, 0])
        self.chunks = [slice(first, first + _CHUNK) for first in range(0, len(value), _CHUNK)]
        self.kernels = [self._kernel(chunk) for chunk in self.chunks] if len(value) <= _KEPT_ROWS else []
        # After a gap the past says less, and any pulse may be an outlier: both fall back on a broad distribution.
        self.lost = (1e-6 - 0.5 * np.expm1((1 - self.steps.lengths) / 30)).astype(np.float32)[self.steps.kind]
        scale = np.hypot(1, self.error)
        self.broad = self.lost * (0.8 / scale) / (1 + abs(self.value) / scale) ** 2 * np.float32(2.5)

    def _kernel(self, chunk: slice) -> NDArray[Any]:
        """The (level, row) likelihoods, times √2π, with the levels blurred into one another."""
        levels = np.exp(self.grid)
        variance = self.error[chunk] ** 2 + (0.5 * self.spacing * levels) ** 2
        return np.exp(np.maximum(-0.5 * (self.value[chunk] - levels) ** 2 / variance, -35)) / np.sqrt(variance)

    def history(self, emitting: NDArray[Any]) -> NDArray[np.float32]:
        """(span, row): the log mean brightness of earlier rows, which count by their chance of `emitting`."""
        history = np.empty((len(SPANS), len(self.value)), np.float32)
        level, flux, noise = np.ones(len(self.value)), emitting * self.value, (emitting * self.error) ** 2
        for index in reversed(range(len(SPANS))):
            count, total, variance = (past_sums(x, SPANS[index : index + 1])[0] for x in (emitting, flux, noise))
            mean = (total + 0.02 * level) / (count + 0.02)
            level = (mean + np.sqrt(mean**2 + 2 * abs(variance) / (count + 0.02) ** 2)) / 2 + 1e-9
            history[index] = np.log(level)
        return history

    def _pulse(
        self, parameters: NDArray[np.float64], history: NDArray[np.float32] | None, scores: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        """Each row's likelihood if it is a pulse. The slopes of its logarithm go in `scores`."""
        free, share = float(np.exp(min(parameters[WIDTH], 5))), float(expit(parameters[SKEW]))
        width, skew = free + 0.4 * self.spacing, 0.02 + _MOST_SKEW * share
        density = np.empty(len(self.value))
        for index, chunk in enumerate(self.chunks):
            kernel = self.kernels[index] if self.kernels else self._kernel(chunk)
            centre: Any = np.float32(parameters[CENTRE])
            if history is not None:
                centre = centre + parameters[MEMORY].astype(np.float32) @ history[:, chunk]
            offset = (self.grid - centre) * (1 / width)
            rise = np.expm1(np.minimum(skew * offset, 20)) * (1 / skew)
            log_weight = (offset - rise) * (1 / skew)
            weight = np.exp(np.maximum(log_weight - log_weight.max(axis=0), -35))
            weight *= (1 - (0 if history is None else self.lost[chunk])) / weight.sum(axis=0)
            joint = kernel * weight
            modelled = joint.sum(axis=0)
            total = modelled + self.broad[chunk] * (1 if history is not None else 1e-6 / self.lost[chunk])
            joint -= weight * (modelled / weight.sum(axis=0))
            stretch = rise * offset
            scores[CENTRE, chunk] = np.einsum("gn,gn->n", joint, rise) / (total * width)
            scores[WIDTH, chunk] = np.einsum("gn,gn->n", joint, stretch) * (free / width) / total
            scores[SKEW, chunk] = np.einsum("gn,gn->n", joint, stretch + 2 * log_weight) / total
            density[chunk] = total
        scores[SKEW] *= -_MOST_SKEW * share * (1 - share) / skew
        if history is not None:
            np.multiply(history, scores[CENTRE], out=scores[MEMORY])
        return density

    def evaluate(self, parameters: NDArray[np.float64], history: NDArray[np.float32] | None, nulls: bool) -> Evaluation:
        scores = np.zeros((len(parameters), len(self.value)), np.float32)
        pulse = self._pulse(parameters, history, scores)
        if not nulls:
            return Evaluation(float(np.log(pulse).sum()), scores, None)
        error = self.error * np.exp(np.clip(parameters[NULL_WIDTH], -3, 3))
        squares = (self.value / error) ** 2
        transition = null_transition(parameters)
        posterior = smooth(np.stack([np.exp(-0.5 * np.minimum(squares, 500)) / error, pulse]), transition, self.steps)
        scores *= posterior.probability[1].astype(np.float32)
        scores[NULL_WIDTH] = posterior.probability[0] * (np.minimum(squares, 500) - 1)
        # Over n steps the chain keeps its state with a chance of kept^n, and else draws one from its long-run shares.
        enter, leave, lengths = transition[1, 0], transition[0, 1], self.steps.lengths
        kept, fraction = 1 - enter - leave, enter / (enter + leave)
        was_null = np.concatenate([[fraction], posterior.filtered[0, :-1]])
        pull = posterior.ahead[0] - posterior.ahead[1]
        by_fraction = pull * ((1 - kept**lengths) / (enter + leave) ** 2)[self.steps.kind]
        by_kept = pull * (was_null - fraction) * (lengths * kept ** (lengths - 1))[self.steps.kind]
        scores[ENTER] = (by_fraction * leave - by_kept) * enter * (1 - enter)
        scores[LEAVE] = (-by_fraction * enter - by_kept) * leave * (1 - leave)
        return Evaluation(posterior.log_likelihood, scores, posterior)
