"""Maximum likelihood for a model of the pulses' brightnesses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.emission import MEMORY, PRIOR_MEAN, PRIOR_WIDTH, Brightnesses, Evaluation
from fastjit.studies.states.markov import Posterior


@dataclass(frozen=True)
class Fit:
    """Parameters of one model, and their log likelihood with the prior."""

    rows: Brightnesses
    history: NDArray[np.float32] | None
    parameters: NDArray[np.float64]
    at: Evaluation

    @classmethod
    def of(cls, rows: Brightnesses, history: NDArray[np.float32] | None, parameters: NDArray[Any], nulls: bool) -> Fit:
        return cls(rows, history, parameters, rows.evaluate(parameters, history, nulls))

    @property
    def merit(self) -> float:
        return self.at.log_likelihood - 0.5 * float(np.sum(((self.parameters - PRIOR_MEAN) / PRIOR_WIDTH) ** 2))

    @property
    def gradient(self) -> NDArray[np.float64]:
        return self.at.scores.sum(axis=1, dtype=np.float64) - (self.parameters - PRIOR_MEAN) / PRIOR_WIDTH**2

    @property
    def posterior(self) -> Posterior:
        assert self.at.posterior is not None
        return self.at.posterior

    def moved(self, step: NDArray[Any]) -> Fit:
        return Fit.of(self.rows, self.history, self.parameters + step, self.at.posterior is not None)

    def rough_information(self) -> NDArray[np.float64]:
        return self.at.scores @ self.at.scores.T + np.diag(PRIOR_WIDTH**-2.0)

    def maximised(self, tolerance: float = 0.02) -> Fit:
        """Climb by BFGS, from the curvature that the rows' scores imply."""
        fit, curvature = self, self.rough_information()
        for iteration in range(40):
            gradient = fit.gradient
            step = np.linalg.solve(curvature, gradient)
            if step @ gradient < tolerance:
                break
            step /= max(1, abs(step).max() / 1.5)
            for _ in range(6):
                if (trial := fit.moved(step)).merit > fit.merit:
                    break
                step /= 3
            else:
                break
            change, expected = gradient - trial.gradient, curvature @ step
            if iteration < 2 or change @ step <= 0:
                curvature = trial.rough_information()
            else:
                curvature += np.outer(change, change) / (change @ step) - np.outer(expected, expected) / (
                    expected @ step
                )
            fit = trial
        return fit

    def information(self) -> NDArray[np.float64]:
        """The observed information. The rows' scores give all of it but the chain's part, where rows are not apart."""
        information = self.rough_information()
        for index in range(MEMORY.start):
            step = 0.2 / np.sqrt(information[index, index]) * (np.arange(len(information)) == index)
            information[index] = information[:, index] = (self.gradient - self.moved(step).gradient) / step[index]
        return information if np.linalg.eigvalsh(information)[0] > 0 else self.rough_information()
