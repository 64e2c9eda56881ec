"""Predicting each TOA's error from the shape of its profile, by regression on shape scores.

Every gain is measured on profiles that took no part in the fit, nor in choosing how many scores it uses.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.profiles.arrays import wrap
from fastjit.profiles.toa import fit_toas
from fastjit.pulses.drift import centre_of
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.reducers.resampling import jackknife_error, partial_totals
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.averaging.averages import TimedAverages
from fastjit.studies.components.shapes import ShapeBasis

_FOLDS = 8
_FEWEST = 32
_GAIN_SIGMA = 2.5
_LEAST_GAIN = 0.005


@dataclass(frozen=True)
class Regression:
    """The correction for averages of so many pulses. The arrays have one value for each shape that it uses."""

    pulses: float
    centre: NDArray[np.float64]
    variance: NDArray[np.float64]  # of the scores, less their noise
    coefficients: NDArray[np.float64]  # cycles for each unit of score
    jitter: float  # cycles: the scatter that it leaves, beyond radiometer noise

    def predict(self, scores: NDArray[Any], noise: NDArray[Any], pulses: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each profile's TOA error, and the variance that noise and the remaining jitter add to the corrected TOA."""
        scale = self.pulses / pulses
        weights = self.coefficients * _shrinkage(self.variance * scale, noise)
        offset = np.sum(weights * (scores[..., : len(self.centre)] - self.centre), axis=-1)
        return offset, np.sum(weights**2, axis=-1) * noise**2 + self.jitter**2 * scale


@dataclass(frozen=True)
class HeldOut:
    """What correcting one set of TOAs achieves."""

    ratio: Estimate | Unsupported  #: held-out scatter after over before; exactly 1 where there is no gain
    predicted: NDArray[np.float64]  #: (profile,) cycles, each from a fit without it; 0 where none is applied
    regression: Regression | None  #: fitted to all of them; None where there is no gain

    def corrected(self, toa: NDArray[np.float64], fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(row,) TOAs less what is predicted, of which `fitted` marks those that were given to the fit."""
        result = toa.copy()
        result[fitted] = wrap(toa[fitted] - self.predicted)
        return result

    @property
    def components(self) -> int:
        return len(self.regression.coefficients) if self.regression else 0


@dataclass(frozen=True)
class ShapeCorrection:
    """A correction that can be saved, and applied to other observations that are timed with the same template."""

    template: NDArray[np.float64]  #: (bin,)
    basis: ShapeBasis
    regressions: tuple[Regression, ...]  #: for each size of average that was tried; empty arrays where none helps
    source: str | None = None  #: the pulsar that it was fitted to
    band: tuple[float, float] | None = None  #: and the MHz of the lowest and highest channels

    def predict(self, profiles: ArrayLike, pulses: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For (..., bin) means of so many pulses: the cycles to subtract from each TOA, and the error that it then has.

        That error holds the radiometer noise and the jitter that is left.
        """
        fit = fit_toas(profiles, self.template, 1, "off-pulse")
        regression = min(self.regressions, key=lambda entry: abs(np.log(entry.pulses / pulses)))
        offset, variance = regression.predict(
            self.basis.scores(np.asarray(profiles), fit), fit.noise / fit.amplitude, pulses
        )
        return offset, np.sqrt(fit.toa_error**2 + variance)


def _shrinkage(variance: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    """A Wiener filter: the noisier a profile, the less its scores are believed."""
    return variance / (variance + np.square(noise, dtype=np.float64)[..., None] + 1e-300)


def fit_correction(timed: TimedAverages, least_snr: float, pulses: float) -> HeldOut:
    """Regress the trusted TOAs of averages of `pulses` pulses, in order of time, on their shape scores."""
    predicted = np.zeros(len(timed.toa))
    strong = np.flatnonzero((timed.snr >= least_snr) & np.isfinite(timed.scores).all(axis=1))
    if len(strong) < _FEWEST:
        reason = f"cross-validation needs {_FEWEST} TOAs that are bright enough to trust, and has {len(strong)}"
        return HeldOut(Unsupported(reason), predicted, None)
    toa = wrap(timed.toa[strong].astype(np.float64) - centre_of(timed.toa[strong]))
    toa -= toa.mean()
    noise, radiometer = timed.score_noise[strong], np.square(timed.error[strong], dtype=np.float64)
    weight = 1 / (radiometer + max(np.mean(toa**2 - radiometer), 1e-18))
    weight /= weight.sum()
    scores = timed.scores[strong, : len(strong) // 8].astype(np.float64)
    centre = weight @ scores
    scores -= centre
    total = weight @ scores**2
    variance = np.maximum(total - weight @ noise**2, 0.05 * total)
    scores *= _shrinkage(variance, noise)

    fold = np.arange(len(toa)) * _FOLDS // len(toa)
    table = np.column_stack([np.ones(len(toa)), scores, toa])
    grams = np.array([(rows := table[fold == k]).T * weight[fold == k] @ rows for k in range(_FOLDS)])
    guess = np.zeros(len(toa))
    for k in range(_FOLDS):
        others = np.delete(grams, k, axis=0)
        coefficients = _solve(others.sum(axis=0), _choose(others))[1:]
        guess[fold == k] = scores[fold == k, : len(coefficients)] @ coefficients

    after = toa - guess
    count, first, second, third, fourth = partial_totals(
        np.stack([np.ones(len(toa)), after, after**2, toa, toa**2], 1)
    ).T
    ratios = np.sqrt(np.maximum(second - first**2 / count, 0) / np.maximum(fourth - third**2 / count, 1e-300))
    error, used = float(jackknife_error(ratios)), _choose(grams)
    gained = used > 0 and 1 - ratios[0] > max(_GAIN_SIGMA * error, _LEAST_GAIN)
    if not gained:
        return HeldOut(Estimate(1.0, max(error, 0.5 / len(toa))), predicted, None)
    predicted[strong] = guess
    coefficients = _solve(grams.sum(axis=0), used)[1:]
    added = np.sum((coefficients * _shrinkage(variance[:used], noise)) ** 2, axis=1) * noise**2
    left = np.sqrt(max(after.var() - np.mean(radiometer + added), 0))
    regression = Regression(pulses, centre[:used], variance[:used], coefficients, float(left))
    return HeldOut(Estimate(float(ratios[0]), error), predicted, regression)


def correct_every_size(
    in_order: list[TimedAverages], mean: MeanPulse, basis: ShapeBasis, pulses_per_row: float
) -> tuple[list[HeldOut], ShapeCorrection | None]:
    """Fit averages of 1, 2, 4, … rows in turn. The correction is None unless it helps at one of those sizes."""
    held_out, regressions = [], []
    for level, timed in enumerate(in_order):
        pulses = pulses_per_row * 2.0**level
        held_out.append(found := fit_correction(timed, mean.least_snr, pulses))
        if found.ratio:
            regressions.append(found.regression or _no_regression(timed, mean.least_snr, pulses))
    if mean.template is None or not any(found.regression for found in held_out):
        return held_out, None
    return held_out, ShapeCorrection(mean.template.profile, basis, tuple(regressions))


def _no_regression(timed: TimedAverages, least_snr: float, pulses: float) -> Regression:
    """One that changes no TOA, and only adds the jitter to its error."""
    strong = timed.snr >= least_snr
    toa = wrap(timed.toa[strong].astype(np.float64) - centre_of(timed.toa[strong]))
    jitter = np.sqrt(max(toa.var(ddof=1) - np.mean(timed.error[strong] ** 2, dtype=np.float64), 0))
    return Regression(pulses, np.empty(0), np.empty(0), np.empty(0), float(jitter))


def _solve(gram: NDArray[np.float64], shapes: int) -> NDArray[Any]:
    """The intercept and the coefficients of the first scores, from (..., column, column) weighted sums of products."""
    matrix, identity = gram[..., : shapes + 1, : shapes + 1], np.eye(shapes + 1)
    return np.linalg.solve(matrix + identity * (1e-10 * matrix + 1e-300), gram[..., : shapes + 1, -1:])[..., 0]


def _choose(grams: NDArray[np.float64]) -> int:
    """The fewest scores whose cross-validated loss is within one standard error of the least."""
    residual, others = np.zeros((grams.shape[1] - 1, *grams.shape[:2])), grams.sum(axis=0) - grams
    residual[..., -1] = 1
    for shapes, weights in enumerate(residual):
        weights[:, : shapes + 1] = -_solve(others, shapes)
    loss = np.einsum("ski,kij,skj->sk", residual, grams, residual)
    excess = loss - loss[loss.sum(axis=1).argmin()]
    return int(np.argmax(excess.mean(axis=1) <= excess.std(axis=1, ddof=1) / np.sqrt(len(grams))))
