"""Nulls: a hidden Markov state of zero brightness, believed only if it beats pulses that merely fade."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from fastjit.results.estimate import Estimate
from fastjit.studies.states.emission import (
    CENTRE,
    ENTER,
    LEAVE,
    NULL,
    PRIOR_MEAN,
    PULSE,
    WIDTH,
    Brightnesses,
    null_transition,
)
from fastjit.studies.states.emission_fit import Fit
from fastjit.studies.states.markov import Posterior
from fastjit.studies.states.null_errors import steadied_errors

_FAINT_SIGMA = 3  # a brighter row is hardly a null
_FAINT_WEIGHT = 0.3  # of such rows in the typical brightness, since they may be nulls
_LEAST_ERROR = 1e-4  # of a typical pulse; the grid of levels cannot reach much lower
_FAINTEST_LEVEL = 0.15  # of the usual error, or of half a typical pulse if that is less
_BRIGHTEST_LEVEL = 1.2  # times the next quantile of the rows, or times two typical pulses if that is more
_BRIGHTEST_QUANTILE = 0.9999
_FITTED_ROWS = 1 << 15  # more would be slow
_RUNS = 16  # in which those are taken from a longer observation
_NO_WEIGHT = 1e-30  # lets a state be empty

# Log likelihoods that nulls must gain
_EVIDENCE = 8.0  # over independent pulses: about 4σ
_EVIDENCE_IF_SUDDEN = 3.5  # over fading pulses, if those beside the nulls are as bright as others
_EVIDENCE_IF_GRADUAL = 25.0  # the same if they are gone, as in a scintle's fade
_SUDDEN_EDGE = 0.7  # of the usual brightness, beside a null
_ROWS_OF_GRADUAL_EVIDENCE = 4000  # beyond which that grows in proportion, as the fades do
_EVIDENCE_PER_NULL = 0.01  # what an imperfect model of fading may lose
_EVIDENCE_PER_UNCERTAIN_ROW = 0.001  # nulls that cannot be picked out may be a misfit of the faint tail

_SCORE_FOR_MEMORY = 12  # χ² of the score test for five powers, at about 3%
_EVIDENCE_FOR_MEMORY = 5  # log likelihood, one for each power
_BRIGHTEST_NULL = 0.03  # of a pulse; a brighter state is a faint mode
_EMISSION_SIGMA = 4  # by which the nulls must exceed that

# Where the fits start
_LEAST_MEAN = 0.1  # of a typical pulse
_MODULATION_RANGE = (0.02, 4)  # of the squared modulation index
_FIRST_LEAVING_CHANCE = 0.1
_DARK_SIGMA = 0.5  # about two nulls in three are fainter than this
_DARK_SHARE = 2 / 3
_DARK_BRIGHTNESS = 0.1  # of a typical pulse, lest the pulses of a faint pulsar count
_MOST_FIRST_FRACTION = 0.9
_LEAST_PULSE_CHANCE = 1e-3


@dataclass(frozen=True)
class Nulls:
    fraction: Estimate
    transition: NDArray[np.float64]  # (from, to), for NULL and PULSE
    rate_error: NDArray[np.float64]  # (2,): the errors of the chances of leaving each
    posterior: Posterior


def find_nulls(brightness: NDArray[Any], error: NDArray[Any], time: NDArray[Any]) -> Nulls | None:
    """Look for nulls in finite (row,) brightnesses with a positive mean, at times counted in rows."""
    if not (brightness < _FAINT_SIGMA * error).any():
        return None
    error = steadied_errors(brightness, error)
    faint = brightness < _FAINT_SIGMA * error
    if not faint.any():
        return None

    typical = float(np.average(brightness, weights=np.where(faint, _FAINT_WEIGHT, 1)))
    value = brightness / typical
    error = np.maximum(error / typical, _LEAST_ERROR)
    faintest = _FAINTEST_LEVEL * min(float(np.median(error)), 1 / 2)
    brightest = _BRIGHTEST_LEVEL * max(float(np.quantile(value, _BRIGHTEST_QUANTILE)), 2)
    sample = _sample(faint)
    rows = Brightnesses(value[sample], error[sample], time[sample], (faintest, brightest))
    fit = _fit_if_significant(rows)
    if fit is None or not _nulls_are_empty(fit):
        return None

    information = fit.information()
    if len(rows.value) < len(value):
        fit, information = _extended(fit, information, Brightnesses(value, error, time, (faintest, brightest)))
    return _describe(fit, information)


def _describe(fit: Fit, information: NDArray[np.float64]) -> Nulls:
    transition = null_transition(fit.parameters)
    rates = np.array([transition[NULL, PULSE], transition[PULSE, NULL]])
    covariance = np.linalg.inv(information)[np.ix_([LEAVE, ENTER], [LEAVE, ENTER])]  # of their logits
    fraction = float(fit.posterior.probability[NULL].mean(dtype=np.float64))
    slopes = fraction * (1 - fraction) * (1 - rates) * [-1, 1]
    return Nulls(
        fraction=Estimate(fraction, float(np.sqrt(slopes @ covariance @ slopes))),
        transition=transition,
        rate_error=rates * (1 - rates) * np.sqrt(np.diag(covariance)),
        posterior=fit.posterior,
    )


def _fit_if_significant(rows: Brightnesses) -> Fit | None:
    """The model with nulls, if it is clearly better than both independent and fading pulses without them."""
    all_rows = np.ones(len(rows.value))
    independent = Fit.of(rows, None, _start_for_pulses(rows, all_rows), nulls=False).maximised()
    best = Fit.of(rows, None, _start_for_nulls(rows), nulls=True).maximised()
    if best.log_probability < independent.log_probability + _EVIDENCE:
        return None

    fading = Fit.of(rows, rows.history(all_rows), independent.parameters, nulls=False).maximised()
    best = _with_memory(best, hopeless=fading.log_probability - _EVIDENCE)
    if best.log_probability < fading.log_probability + _needed_over_fading(best):
        return None
    return best


def _with_memory(fit: Fit, hopeless: float) -> Fit:
    """The fit with nulls again, if the pulses between them have a memory too."""

    def remembering(earlier: Fit) -> Fit:
        history = fit.rows.history(earlier.posterior.filtered[PULSE])
        return Fit.of(fit.rows, history, earlier.parameters, nulls=True)

    first = remembering(fit)
    if first.gradient @ np.linalg.solve(first.score_information(), first.gradient) < _SCORE_FOR_MEMORY:
        return fit
    first = first.maximised()
    if first.log_probability < fit.log_probability + _EVIDENCE_FOR_MEMORY:
        return fit
    if first.log_probability < hopeless:
        return first
    second = remembering(first).maximised()  # which rows were pulses depends on the memory
    return max(first, second, key=lambda one: one.log_probability)


def _needed_over_fading(fit: Fit) -> float:
    null = fit.posterior.probability[NULL]
    rows = len(null)
    if_gradual = _EVIDENCE_IF_GRADUAL * max(1, rows / _ROWS_OF_GRADUAL_EVIDENCE)
    for_edges = np.interp(_edge_brightness(fit), [0, _SUDDEN_EDGE], [if_gradual, _EVIDENCE_IF_SUDDEN])
    for_nulls = _EVIDENCE_PER_NULL * min(null.sum(), rows - null.sum())
    uncertainty = 1 - np.average(null, weights=null + _NO_WEIGHT)
    return float(for_edges + for_nulls + _EVIDENCE_PER_UNCERTAIN_ROW * uncertainty * rows)


def _edge_brightness(fit: Fit) -> float:
    """The brightness of the pulses beside nulls, over that of all pulses. Fading makes it small."""
    null, pulse = fit.posterior.probability
    beside = pulse * np.convolve(null, [1, 0, 1], "same")
    root = np.sqrt(np.maximum(fit.rows.value, 0))  # so that no one bright pulse decides
    ratio = np.average(root, weights=beside + _NO_WEIGHT) / np.average(root, weights=pulse + _NO_WEIGHT)
    return float(ratio**2)


def _nulls_are_empty(fit: Fit) -> bool:
    null, pulse = fit.posterior.probability
    weight = null / fit.rows.error**2 + _NO_WEIGHT
    of_nulls = np.average(fit.rows.value, weights=weight)
    of_pulses = np.average(fit.rows.value, weights=pulse + _NO_WEIGHT)
    return bool(of_nulls < _BRIGHTEST_NULL * of_pulses + _EMISSION_SIGMA / np.sqrt(weight.sum()))


def _start_for_pulses(rows: Brightnesses, emitting: NDArray[Any]) -> NDArray[np.float64]:
    """Parameters for independent log-normal pulses, from the moments of the rows by their chance of `emitting`."""
    weight = emitting + _LEAST_PULSE_CHANCE
    mean = max(float(np.average(rows.value, weights=weight)), _LEAST_MEAN)
    variance = np.average((rows.value - mean) ** 2 - rows.error**2, weights=weight)
    log_variance = np.log1p(np.clip(variance / mean**2, *_MODULATION_RANGE))
    parameters = PRIOR_MEAN.copy()
    parameters[CENTRE] = np.log(mean) - log_variance / 2
    parameters[WIDTH] = np.log(log_variance) / 2
    return parameters


def _start_for_nulls(rows: Brightnesses) -> NDArray[np.float64]:
    snr = np.maximum(rows.value / rows.error, 0)
    parameters = _start_for_pulses(rows, -np.expm1(-(snr**2) / 2))
    dark = (snr < _DARK_SIGMA) & (rows.value < _DARK_BRIGHTNESS)
    fraction = np.clip(dark.mean() / _DARK_SHARE, 1 / len(dark), _MOST_FIRST_FRACTION)
    parameters[ENTER] = logit(min(_FIRST_LEAVING_CHANCE * fraction / (1 - fraction), 1 / 2))
    parameters[LEAVE] = logit(_FIRST_LEAVING_CHANCE)
    return parameters


def _sample(faint: NDArray[np.bool_]) -> slice | NDArray[np.int64]:
    """The rows to fit: all, or a run from each part of a long observation. Rare faint rows are sought out."""
    if len(faint) <= _FITTED_ROWS:
        return slice(None)
    length = _FITTED_ROWS // _RUNS
    faint_in_run = faint[: len(faint) // length * length].reshape(-1, length).sum(axis=1)
    rare = np.median(faint_in_run) == 0
    rows = []
    for runs in np.array_split(np.arange(len(faint_in_run)), _RUNS):
        run = runs[faint_in_run[runs].argmax() if rare else len(runs) // 2]
        rows.append(run * length + np.arange(length))
    return np.concatenate(rows)


def _extended(sample: Fit, information: NDArray[Any], rows: Brightnesses) -> tuple[Fit, NDArray[np.float64]]:
    """A sample's fit and information, carried to all the rows by two Newton steps."""
    history = None
    if sample.history is not None:
        independent = _start_for_pulses(sample.rows, sample.posterior.probability[PULSE])
        independent[:CENTRE] = sample.parameters[:CENTRE]
        history = rows.history(Fit.of(rows, None, independent, nulls=True).posterior.filtered[PULSE])

    parameters = sample.parameters
    for _ in range(2):
        fit = Fit.of(rows, history, parameters, nulls=True)
        growth = np.sqrt(np.diag(fit.score_information()) / np.diag(sample.score_information()))
        whole = information * np.outer(growth, growth)
        step = np.linalg.solve(whole, fit.gradient)
        parameters = parameters + step / max(1, abs(step).max())
        del fit  # it is large
    return Fit.of(rows, history, parameters, nulls=True), whole
