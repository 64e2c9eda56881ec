"""Nulls: a hidden Markov state of zero brightness, believed only if it beats pulses that merely fade."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.results.estimate import Estimate
from fastjit.studies.states.emission import (
    CENTRE,
    ENTER,
    LEAVE,
    PRIOR_MEAN,
    WIDTH,
    Brightnesses,
    null_transition,
)
from fastjit.studies.states.emission_fit import Fit
from fastjit.studies.states.markov import Posterior

_EVIDENCE = 8.0  # in log likelihood, over independent pulses
_EVIDENCE_OVER_FADING = (3.5, 25.0)  # if the pulses beside the nulls are as bright as others, and if they are gone
_MISFIT = 0.01  # for each null row: what an imperfect model of fading may lose
_POOLED_ROWS, _EVIDENCE_FOR_OWN_ERRORS = 32, 3.0
_HARMLESS_SCATTER = 0.07  # of the log errors, as from 100 off-pulse bins
_FITTED_ROWS, _RUNS = 1 << 15, 16


@dataclass(frozen=True)
class Nulls:
    fraction: Estimate
    transition: NDArray[np.float64]  # (from, to), for null (0) and pulse (1)
    rate_error: NDArray[np.float64]  # (2,): the errors of the chances of leaving each
    posterior: Posterior


def find_nulls(brightness: NDArray[Any], error: NDArray[Any], time: NDArray[Any]) -> Nulls | None:
    """Look for nulls in finite (row,) brightnesses with a positive mean, at times counted in rows."""
    if not (brightness < 3 * error).any():
        return None
    error = _steadied(brightness, error)
    faint = brightness < 3 * error
    if not faint.any():
        return None
    unit = float(np.average(brightness, weights=np.where(faint, 0.3, 1)))
    value, error = brightness / unit, np.maximum(error / unit, 1e-4)
    span = (0.15 * min(float(np.median(error)), 0.5), 1.2 * max(float(np.quantile(value, 0.9999)), 2))
    chosen = _sample(faint)
    rows = Brightnesses(value[chosen], error[chosen], time[chosen], span)
    fit = _best_fit(rows)
    if fit is None or not _empty(fit):
        return None

    information = fit.information()
    if len(rows.value) < len(value):
        fit, information = _extended(fit, information, Brightnesses(value, error, time, span))
    covariance, transition = np.linalg.inv(information), null_transition(fit.parameters)
    rates = np.array([transition[0, 1], transition[1, 0]])
    covariance = covariance[np.ix_([LEAVE, ENTER], [LEAVE, ENTER])]
    fraction, slope = float(fit.posterior.probability[0].mean(dtype=np.float64)), (1 - rates) * [-1, 1]
    scatter = fraction * (1 - fraction) * float(np.sqrt(slope @ covariance @ slope))
    return Nulls(
        Estimate(fraction, scatter), transition, rates * (1 - rates) * np.sqrt(np.diag(covariance)), fit.posterior
    )


def _steadied(brightness: NDArray[Any], error: NDArray[Any]) -> NDArray[Any]:
    """The errors, pooled over neighbouring rows unless the negative brightnesses show that each row's own is better.

    An error from a few off-pulse bins is itself noisy. That gives the rows a heavy faint tail, which looks like nulls.
    """
    starts = np.arange(0, max(len(error) - _POOLED_ROWS // 2, 1), _POOLED_ROWS)
    sizes = np.diff(starts, append=len(error))
    logs = np.log(np.maximum(error, 1e-100))
    logs -= (np.add.reduceat(logs, starts) / sizes).repeat(sizes)
    scatter = MAD_TO_SIGMA * np.median(abs(logs[:: len(logs) // _FITTED_ROWS + 1]))
    negative = (brightness < 0) & (error > 0)
    if scatter < _HARMLESS_SCATTER or not negative.any():
        return error
    usual = abs(logs) < 4 * scatter  # a row that stands out keeps its own
    variance = np.add.reduceat(error**2 * usual, starts) / np.maximum(np.add.reduceat(usual, starts, dtype=int), 1)
    pooled = np.where(usual, np.sqrt(variance).repeat(sizes), error)
    own_misfit, pooled_misfit = (
        0.5 * len(noise) * np.log(np.mean((brightness[negative] / noise) ** 2)) + np.log(noise).sum()
        for noise in (error[negative], pooled[negative])
    )
    return error if own_misfit < pooled_misfit - _EVIDENCE_FOR_OWN_ERRORS else pooled


def _extended(sample: Fit, information: NDArray[Any], rows: Brightnesses) -> tuple[Fit, NDArray[np.float64]]:
    """A sample's fit and information, carried to all the rows by two Newton steps."""
    history = None
    if sample.history is not None:
        plain = _start(sample.rows, sample.posterior.probability[1])
        plain[:CENTRE] = sample.parameters[:CENTRE]
        history = rows.history(Fit.of(rows, None, plain, True).posterior.filtered[1])
    parameters, known = sample.parameters, np.diag(sample.rough_information())
    for _ in range(2):
        fit = Fit.of(rows, history, parameters, True)
        growth = np.sqrt(np.diag(fit.rough_information()) / known)
        whole = information * np.outer(growth, growth)
        step = np.linalg.solve(whole, fit.gradient)
        parameters = parameters + step / max(1, abs(step).max())
        del fit  # it is large
    return Fit.of(rows, history, parameters, True), whole


def _sample(faint: NDArray[np.bool_]) -> slice | NDArray[np.int64]:
    """The rows to fit: all, or a run from each part of a long observation. Rare faint rows are sought out."""
    if len(faint) <= _FITTED_ROWS:
        return slice(None)
    length = _FITTED_ROWS // _RUNS
    counts = faint[: len(faint) // length * length].reshape(-1, length).sum(axis=1)
    parts = np.array_split(np.arange(len(counts)), _RUNS)
    runs = np.array([part[counts[part].argmax() if np.median(counts) == 0 else len(part) // 2] for part in parts])
    return (runs[:, None] * length + np.arange(length)).ravel()


def _start(rows: Brightnesses, emitting: NDArray[Any]) -> NDArray[np.float64]:
    """Parameters for independent pulses, from the moments of the rows that are `emitting`."""
    mean = max(float(np.average(rows.value, weights=emitting + 1e-6)), 0.1)
    variance = np.average((rows.value - mean) ** 2 - rows.error**2, weights=emitting + 1e-6)
    spread, parameters = np.log1p(np.clip(variance / mean**2, 0.02, 4)), PRIOR_MEAN.copy()
    parameters[[CENTRE, WIDTH]] = np.log(mean) - spread / 2, np.log(spread) / 2
    return parameters


def _best_fit(rows: Brightnesses) -> Fit | None:
    """The model with nulls, if it is clearly better than the one without."""
    everything = np.ones(len(rows.value))
    start = _start(rows, everything)
    independent = Fit.of(rows, None, start, False).maximised(0.1)

    fraction = np.clip(1.5 * np.mean(rows.value < np.minimum(0.5 * rows.error, 0.1)), 1 / len(everything), 0.9)
    guess = _start(rows, 1 - 0.999 * np.exp(-0.5 * (rows.value / rows.error).clip(0, 10) ** 2))
    guess[[ENTER, LEAVE]] = logit([min(0.1 * fraction / (1 - fraction), 0.5), 0.1])
    best = Fit.of(rows, None, guess, True).maximised()
    if best.merit < independent.merit + _EVIDENCE:
        return None

    fading = Fit.of(rows, rows.history(everything), independent.parameters, False).maximised(0.1)
    for _ in range(2):  # the pulses may have memory too, and which rows were pulses depends on it
        both = Fit.of(rows, rows.history(best.posterior.filtered[1]), best.parameters, True)
        if both.gradient @ np.linalg.solve(both.rough_information(), both.gradient) < 12 and best.history is None:
            break
        both = both.maximised(0.1)
        if both.merit < best.merit + (5 if best.history is None else 0):
            break
        best = both
        if best.merit < fading.merit - _EVIDENCE:
            break
    sharp, gradual = _EVIDENCE_OVER_FADING
    needed = np.interp(_edges(best), [0, 0.7], [gradual * max(1, len(everything) / 4000), sharp])
    null = best.posterior.probability[0]
    doubt = 1 - null @ null / (null.sum() + 1e-30)  # nulls that cannot be picked out may be a misfit of the faint tail
    needed += _MISFIT * (min(null.sum(), len(null) - null.sum()) + 0.1 * doubt * len(null))
    return best if best.merit > fading.merit + needed else None


def _empty(fit: Fit) -> bool:
    """Whether the null rows hold no emission, or at most 3% of a pulse's: otherwise they are only faint."""
    null, pulse = fit.posterior.probability
    weight = null / fit.rows.error**2
    level = np.average(fit.rows.value, weights=weight + 1e-30)
    return bool(level < 4 / np.sqrt(weight.sum() + 1e-30) + 0.03 * np.average(fit.rows.value, weights=pulse + 1e-30))


def _edges(fit: Fit) -> float:
    """The brightness of the pulses beside nulls, over that of all pulses. Fading makes it small."""
    null, pulse = fit.posterior.probability
    beside = pulse * np.convolve(null, [1, 0, 1], "same") + 1e-30
    root = np.sqrt(np.maximum(fit.rows.value, 0))  # so that no one bright pulse decides
    return float(np.average(root, weights=beside) / np.average(root, weights=pulse + 1e-30)) ** 2
