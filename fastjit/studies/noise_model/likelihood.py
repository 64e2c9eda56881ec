"""EFAC, EQUAD and ECORR by maximum likelihood.

The covariance of one group's subband TOAs is F² (σ² + Q²) on the diagonal, plus J² everywhere.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import segment_sums
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.subbands.far_toas import without_far

_FEWEST_GROUPS = 8
_SIGNIFICANT = 4.5  # the rise in ln L that a parameter must bring: 3σ
_DOUBTFUL_EFAC = 1.2
_HINT = 1.35  # chance gives this much once in twenty
_SCALE, _WHITE, _SHARED = range(3)  # F², F² Q² and J², in which the covariance is linear


@dataclass(frozen=True)
class NoiseModel:
    """EQUAD and ECORR are in the TOAs' units. One that the data do not call for is null."""

    efac: Estimate | Unsupported
    equad: Estimate | Unsupported
    ecorr: Estimate | Unsupported


def fit_noise_model(toa: NDArray[Any], error: NDArray[Any]) -> NoiseModel:
    """Fit (group, subband) residuals with these errors; NaN marks one to leave out. Each subband has its own mean."""
    toa = without_far(toa, error)
    known = np.isfinite(toa) & (error > 0) & np.isfinite(error)
    known &= known.sum(axis=0) >= 3
    toa, error, known = (values[known.any(axis=1)][:, known.any(axis=0)] for values in (toa, error, known))
    if len(toa) < _FEWEST_GROUPS:
        nothing = Unsupported(f"it needs {_FEWEST_GROUPS} groups with TOAs that can be trusted, and has {len(toa)}")
        return NoiseModel(nothing, nothing, nothing)
    unit = float(np.median(error[known]))
    data = _Residuals(np.where(known, toa, 0) / unit, np.where(known, error / unit, 1) ** 2, known)
    shared = bool((known.sum(axis=1) > 1).sum() >= _FEWEST_GROUPS)

    # The F² that right errors reach once in a thousand; a cube root makes χ² normal.
    chance = (1 + 3.1 * np.sqrt(2 / (9 * (known.sum() - shared * len(toa))))) ** 3
    free = [_SCALE, _WHITE, *[_SHARED] * shared]
    likelihood, values = data.maximise(free)
    absent = {} if shared else {_SHARED: Unsupported("it needs several subbands; with one, jitter counts as EQUAD")}
    for candidate in free[1:]:
        fewer = [index for index in free if index != candidate]
        simpler = data.maximise(fewer)
        # A hint of EQUAD is enough if the errors are clearly too small, since something must then make up for that.
        wanting = candidate == _WHITE and simpler[1][_SCALE] > chance
        if likelihood - simpler[0] < (_HINT if wanting else _SIGNIFICANT):
            limit = unit * np.sqrt(values[candidate] + 3 * data.covariance(values, free)[candidate, candidate] ** 0.5)
            absent[candidate] = none_found(
                f"the TOAs do not call for it (it is below {limit:.2g})", upper_limit=float(limit)
            )
            (likelihood, values), free = simpler, fewer
    covariance = data.covariance(values, free)
    unclear = _WHITE in free and values[_SCALE] < 3 * np.sqrt(covariance[_SCALE, _SCALE])
    # Errors that are all alike cannot tell the two apart, and a large excess is seldom a fault of the errors.
    if unclear or (_WHITE in absent and values[_SCALE] > max(_DOUBTFUL_EFAC**2, chance)):
        held = [_WHITE, *[_SHARED] * (_SHARED in free)]
        other = data.maximise(held)
        if _WHITE not in absent or likelihood - other[0] < _SIGNIFICANT:
            free, values = held, other[1]
            absent.pop(_WHITE, None)
            absent[_SCALE] = Unsupported("it cannot be told from EQUAD, so it is held at 1")
    covariance = data.covariance(values, free)

    def root(index: int, square: float, gradient: list[float], factor: float) -> Estimate | Unsupported:
        if index in absent or not square > 0:
            return absent.get(index, none_found("the TOAs do not call for it"))
        spread = np.sqrt(np.array(gradient) @ covariance @ gradient)
        return Estimate(float(factor * np.sqrt(square)), float(factor * spread / (2 * np.sqrt(square))))

    scale, white, common = values
    return NoiseModel(
        root(_SCALE, scale, [1, 0, 0], 1),
        root(_WHITE, white / scale, [-white / scale**2, 1 / scale, 0], unit),
        root(_SHARED, common, [0, 0, 1], unit),
    )


@dataclass(frozen=True)
class _Residuals:
    """(group, subband) arrays, in units of the typical error."""

    toa: NDArray[np.float64]
    variance: NDArray[np.float64]
    known: NDArray[np.bool_]

    def maximise(self, free: list[int]) -> tuple[float, NDArray[np.float64]]:
        """ln L and the three parameters, by Fisher scoring. Those that are not free stay at 1, 0 and 0."""
        spread = np.var(self.toa - self.toa.sum(axis=0) / self.known.sum(axis=0), where=self.known)
        values = np.array([1.0, 0.0, spread * (_SHARED in free)])
        likelihood, scores, information = self._evaluate(values)
        for _ in range(60):
            gradient = scores.sum(axis=0)
            moving = [index for index in free if values[index] > 1e-8 or gradient[index] > 0]
            step, part = np.zeros(3), information[np.ix_(moving, moving)]
            step[moving] = np.linalg.solve(part + np.diag(1e-9 * np.diag(part)), gradient[moving])
            for _ in range(20):
                trial = np.maximum(values + step, [1e-8, 0, 0])
                if (found := self._evaluate(trial))[0] >= likelihood - 1e-9:
                    break
                step /= 2
            else:
                break
            gain, values, (likelihood, scores, information) = found[0] - likelihood, trial, found
            if gain < 1e-3:
                break
        return likelihood, values

    def covariance(self, values: NDArray[np.float64], free: list[int]) -> NDArray[np.float64]:
        """(3, 3). With enough groups it comes from their own scatter, so it allows for heavy tails and correlation."""
        _, scores, information = self._evaluate(values)
        inverse, part = np.zeros((3, 3)), information[np.ix_(free, free)]
        inverse[np.ix_(free, free)] = np.linalg.inv(part + np.diag(1e-9 * np.diag(part)))
        if len(scores) < 32:
            return inverse
        if len(scores) >= 256:
            scores = segment_sums(scores)
        return inverse @ np.cov(scores.T) @ inverse * len(scores)

    def _evaluate(self, values: NDArray[np.float64]) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """ln L, each group's (group, 3) gradient, and the (3, 3) information. C⁻¹ = diag(w) − k w wᵀ."""
        diagonal = values[_SCALE] * self.variance + values[_WHITE]
        w = self.known / diagonal
        total = w.sum(axis=1)
        damping = 1 / (1 + values[_SHARED] * total)
        k = values[_SHARED] * damping

        def solve(residual: NDArray[np.float64]) -> NDArray[np.float64]:
            return w * (residual - (k * np.sum(w * residual, axis=1))[:, None])

        normal = np.diag(w.sum(axis=0)) - (w.T * k) @ w
        means = np.linalg.solve(normal + np.diag(1e-13 * np.diag(normal)), solve(self.toa).sum(axis=0))
        # Fitting the means took one group's worth of freedom from each subband.
        residual = (self.toa - means) * np.sqrt(1 + 1 / (self.known.sum() / self.known.shape[1] - 1))
        z = solve(residual)
        likelihood = -0.5 * (np.sum(z * residual) + np.log(diagonal).sum(where=self.known) - np.log(damping).sum())

        bases = np.stack([self.variance, np.ones(w.shape)])
        once = np.sum(bases * w**2, axis=2)
        traces = np.concatenate([np.sum(bases * w, axis=2) - k * once, [total * damping]])
        squares = np.concatenate([np.sum(bases * z**2, axis=2), [z.sum(axis=1) ** 2]])
        information = np.empty((3, 3))
        weighted = (bases * (w**2 * (1 - 2 * k[:, None] * w))).reshape(2, -1)
        information[:2, :2] = weighted @ bases.reshape(2, -1).T + (k * once) @ (k * once).T
        information[2, :2] = information[:2, 2] = once @ damping**2
        information[2, 2] = np.sum((total * damping) ** 2)
        return float(likelihood), 0.5 * (squares - traces).T, 0.5 * information
