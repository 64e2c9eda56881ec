"""Maximum likelihood for a model of the pulses' brightnesses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.states.emission import MEMORY, PRIOR_MEAN, PRIOR_WIDTH, Brightnesses, Evaluation
from fastjit.studies.states.markov import Posterior

_TOLERANCE = 0.2  # standard errors from the maximum
_MOST_ITERATIONS = 40
_DIFFERENCE_STEP = 0.2  # standard errors: well above float32 rounding, and still in the parabola


@dataclass(frozen=True)
class Fit:
    """One model at one vector of parameters."""

    rows: Brightnesses
    history: NDArray[np.float32] | None  # None for independent pulses
    parameters: NDArray[np.float64]
    evaluation: Evaluation

    @classmethod
    def of(
        cls, rows: Brightnesses, history: NDArray[np.float32] | None, parameters: NDArray[Any], *, nulls: bool
    ) -> Fit:
        return cls(rows, history, parameters, rows.evaluate(parameters, history, nulls))

    @property
    def log_probability(self) -> float:
        """The log likelihood with the prior."""
        deviates = (self.parameters - PRIOR_MEAN) / PRIOR_WIDTH
        return self.evaluation.log_likelihood - float(deviates @ deviates) / 2

    @property
    def gradient(self) -> NDArray[np.float64]:
        of_prior = (PRIOR_MEAN - self.parameters) / PRIOR_WIDTH**2
        return self.evaluation.scores.sum(axis=1, dtype=np.float64) + of_prior

    @property
    def posterior(self) -> Posterior:
        assert self.evaluation.posterior is not None
        return self.evaluation.posterior

    def moved(self, step: NDArray[Any]) -> Fit:
        return Fit.of(self.rows, self.history, self.parameters + step, nulls=self.evaluation.posterior is not None)

    def maximised(self) -> Fit:
        from scipy.optimize import minimize

        # Steps are counted in standard errors, so that BFGS starts with about the right curvature.
        to_step = np.linalg.inv(np.linalg.cholesky(self.score_information())).T
        best = self

        def objective(errors: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            nonlocal best
            trial = self.moved(to_step @ errors) if errors.any() else self
            if trial.log_probability > best.log_probability:
                best = trial
            return -trial.log_probability, -trial.gradient @ to_step

        options = {"gtol": _TOLERANCE, "norm": 2, "maxiter": _MOST_ITERATIONS}
        minimize(objective, np.zeros(len(to_step)), jac=True, method="BFGS", options=options)
        return best

    def score_information(self) -> NDArray[np.float64]:
        """The information as the rows' scores give it, which is right where the rows are independent."""
        scores = self.evaluation.scores
        return np.einsum("in,jn->ij", scores, scores, dtype=np.float64) + np.diag(1 / PRIOR_WIDTH**2)

    def information(self) -> NDArray[np.float64]:
        """The observed information. The chain ties the rows together, so its part comes from differences."""
        from_scores = self.score_information()
        information = from_scores.copy()
        for index in range(MEMORY.start):
            step = np.zeros(len(information))
            step[index] = _DIFFERENCE_STEP / np.sqrt(from_scores[index, index])
            curvature = (self.gradient - self.moved(step).gradient) / step[index]
            information[index] = curvature
            information[:, index] = curvature
        return information if np.linalg.eigvalsh(information)[0] > 0 else from_scores
