"""The likelihood of subband TOAs whose covariance, within a group, is F² (σ² + Q²) on the diagonal plus J² everywhere.

It is linear in the three parameters that are fitted: F², F² Q² and J².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import segment_sums

SCALE = 0  # F²
WHITE = 1  # F² Q²
SHARED = 2  # J²

_LOWEST = np.array([1e-8, 0, 0])  # of each parameter; the covariance must keep a diagonal
_MOST_STEPS = 60
_MOST_HALVINGS = 20
_CONVERGED = 1e-3  # in ln L
_FEWEST_FOR_SCATTER = 32  # groups, from which the errors come from their own scatter
_FEWEST_FOR_SEGMENTS = 256  # and from which that is taken between segments, to allow for correlation


@dataclass(frozen=True)
class Fit:
    values: NDArray[np.float64]  # (3,)
    free: tuple[int, ...]  # the others are held at 1, 0 and 0
    log_likelihood: float
    gradients: NDArray[np.float64]  # (group, 3), of ln L
    information: NDArray[np.float64]  # (3, 3), Fisher's

    @property
    def covariance(self) -> NDArray[np.float64]:
        """(3, 3). With enough groups it allows for heavy tails and for correlation between groups."""
        free = np.ix_(self.free, self.free)
        inverse = np.zeros((3, 3))
        inverse[free] = np.linalg.inv(_steadied(self.information[free]))
        gradients = self.gradients
        if len(gradients) < _FEWEST_FOR_SCATTER:
            return inverse
        if len(gradients) >= _FEWEST_FOR_SEGMENTS:
            gradients = segment_sums(gradients)
        return inverse @ np.cov(gradients.T) @ inverse * len(gradients)

    def error(self, parameter: int) -> float:
        return float(np.sqrt(self.covariance[parameter, parameter]))


@dataclass(frozen=True)
class Residuals:
    """(group, subband) arrays, in units of the typical error. Each subband has its own mean."""

    toa: NDArray[np.float64]  # 0 where it is not known
    variance: NDArray[np.float64]  # 1 where it is not known
    known: NDArray[np.bool_]

    def maximise(self, free: tuple[int, ...]) -> Fit:
        """By Fisher scoring, since the parameters differ by decades, which a general optimiser is slow to learn."""
        spread = np.var(self.toa - self.toa.sum(axis=0) / self.known.sum(axis=0), where=self.known)
        fit = self._at(np.array([1.0, 0.0, spread * (SHARED in free)]), free)
        for _ in range(_MOST_STEPS):
            better = self._step(fit)
            gain = better.log_likelihood - fit.log_likelihood
            fit = better
            if gain < _CONVERGED:
                break
        return fit

    def _step(self, fit: Fit) -> Fit:
        """A fit that is no worse. A parameter at its bound moves only away from it."""
        gradient = fit.gradients.sum(axis=0)
        moving = [index for index in fit.free if fit.values[index] > _LOWEST.max() or gradient[index] > 0]
        step = np.zeros(3)
        step[moving] = np.linalg.solve(_steadied(fit.information[np.ix_(moving, moving)]), gradient[moving])
        for _ in range(_MOST_HALVINGS):
            trial = self._at(np.maximum(fit.values + step, _LOWEST), fit.free)
            if trial.log_likelihood >= fit.log_likelihood - 1e-9:
                return trial
            step /= 2
        return fit

    def _at(self, values: NDArray[np.float64], free: tuple[int, ...]) -> Fit:
        """A group's inverse covariance is diag(weight) − coupling · weight weightᵀ, by Sherman and Morrison."""
        diagonal = values[SCALE] * self.variance + values[WHITE]
        weight = self.known / diagonal
        total = weight.sum(axis=1)
        damping = 1 / (1 + values[SHARED] * total)
        coupling = values[SHARED] * damping

        def whiten(residual: NDArray[np.float64]) -> NDArray[np.float64]:
            return weight * (residual - (coupling * np.sum(weight * residual, axis=1))[:, None])

        normal = np.diag(weight.sum(axis=0)) - (weight.T * coupling) @ weight
        means = np.linalg.solve(_steadied(normal, 1e-13), whiten(self.toa).sum(axis=0))
        groups = self.known.sum() / self.known.shape[1]
        residual = (self.toa - means) * np.sqrt(groups / (groups - 1))  # fitting the means took one group's freedom
        whitened = whiten(residual)
        log_determinant = np.log(diagonal).sum(where=self.known) - np.log(damping).sum()
        log_likelihood = -0.5 * (np.sum(whitened * residual) + log_determinant)

        # The derivatives of the diagonal by the first two parameters; that of the matrix by the third is all ones.
        derivatives = np.stack([self.variance, np.ones(weight.shape)])
        squared_weights = np.sum(derivatives * weight**2, axis=2)
        traces = np.vstack([np.sum(derivatives * weight, axis=2) - coupling * squared_weights, total * damping])
        squares = np.vstack([np.sum(derivatives * whitened**2, axis=2), whitened.sum(axis=1) ** 2])

        information = np.empty((3, 3))
        own = (derivatives * (weight**2 * (1 - 2 * coupling[:, None] * weight))).reshape(2, -1)
        coupled = coupling * squared_weights
        information[:2, :2] = own @ derivatives.reshape(2, -1).T + coupled @ coupled.T
        information[2, :2] = information[:2, 2] = squared_weights @ damping**2
        information[2, 2] = np.sum((total * damping) ** 2)
        return Fit(values, free, float(log_likelihood), 0.5 * (squares - traces).T, 0.5 * information)


def _steadied(matrix: NDArray[np.float64], share: float = 1e-9) -> NDArray[np.float64]:
    """With a little more on the diagonal, since equal errors make EFAC and EQUAD exactly alike."""
    return matrix + np.diag(share * np.diag(matrix))
