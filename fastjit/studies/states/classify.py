"""Each pulse's state: nulls, modes, and the abrupt changes of shape that are neither."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.toa import MIN_SNR
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.states.emission import NULL
from fastjit.studies.states.fluctuation_modes import find_fluctuation_modes
from fastjit.studies.states.markov import Spacing
from fastjit.studies.states.mode_labels import Modes
from fastjit.studies.states.nulls import Nulls, find_nulls
from fastjit.studies.states.result import ShapeChange, States
from fastjit.studies.states.shape_changes import Change
from fastjit.studies.states.shape_history import ShapeHistory, find_shape_history
from fastjit.studies.states.shape_scores import ShapeScores
from fastjit.studies.states.shape_series import ShapeSeries
from fastjit.studies.states.transitions import count_transitions

FEWEST_ROWS = 24  #: for a few stays of a few rows each
_DETECTION_SIGMA = 5  # of the summed brightness
_STRAY_SHARE = 0.5  # of its best-fitting brightness: a pulse with less at the usual phase lies elsewhere
_USEFUL_LIMIT = 0.05  # on the null fraction; a looser one must not be read as "no nulls"
_LIKELY = 0.5  # the chance from which a row is called a null


@dataclass(frozen=True)
class MeasuredRows:
    """(row,) arrays, which are NaN where the rows are zapped."""

    pulse_number: NDArray[Any]
    brightness: NDArray[Any]  # at the mean profile's phase
    brightness_error: NDArray[Any]
    snr: NDArray[Any]  # at the phase that fits best


def classify_rows(
    measured: MeasuredRows,
    shapes: ShapeScores | None,
    *,
    flagged: NDArray[np.bool_] | None = None,
    pulses_per_row: float = 1,
    least_snr: float = MIN_SNR,
) -> States:
    """Find the nulls, the modes and the abrupt changes of shape.

    Rows that are NaN or `flagged` count as gaps. A row above `least_snr` at any phase is never a null.
    """
    usable = np.isfinite(measured.brightness) & np.isfinite(measured.brightness_error)
    if flagged is not None:
        usable &= ~flagged
    brightness = measured.brightness[usable].astype(float)
    error = measured.brightness_error[usable].astype(float)
    if brightness.sum() <= _DETECTION_SIGMA * np.linalg.norm(error):
        return _one_state(np.zeros_like(usable), "no pulse was found, so nulls cannot be told from pulses")
    if len(brightness) < FEWEST_ROWS:
        return _one_state(usable, f"the rows are too few to look for nulls or modes; it needs {FEWEST_ROWS}")

    first_pulse = int(measured.pulse_number[usable][0])
    time = (measured.pulse_number[usable] - first_pulse) / pulses_per_row
    brightness = _wherever_it_lies(brightness, error, measured.snr[usable] / least_snr)
    nulls = find_nulls(brightness, error, time)
    emitting = nulls.posterior.probability[NULL] < _LIKELY if nulls else np.ones(len(time), bool)
    if nulls and shapes and emitting.any() and shapes.shows_emission(usable, emitting):
        nulls = None
        emitting[:] = True

    modes = None
    changes: tuple[ShapeChange, ...] = ()
    if shapes and emitting.sum() >= FEWEST_ROWS:
        history = _modes_and_changes(shapes.series(usable, emitting, time), shapes.significant, error)
        modes = history.modes
        in_pulses = [change.rescaled(first_pulse, pulses_per_row) for change in history.changes]
        changes = tuple(_describe(change, *shapes.profile_of(change.shape, usable, emitting)) for change in in_pulses)

    null_fraction = nulls.fraction if nulls else _null_limit(brightness)
    return _combine(usable, Spacing.of(time), pulses_per_row, nulls, null_fraction, modes, changes)


def _modes_and_changes(series: ShapeSeries, significant: int, error: NDArray[Any]) -> ShapeHistory:
    """The fluctuations are searched only if the mean shape is steady, since a change of shape alters them too."""
    history = find_shape_history(series)
    if history.modes or history.changes:
        return history
    return ShapeHistory(find_fluctuation_modes(series, significant, error), [])


def _describe(change: Change, profile: NDArray[np.float64], size: float) -> ShapeChange:
    return ShapeChange(
        pulse=change.onset,
        decay_pulses=change.decay,
        remaining=change.remaining,
        size=size,
        profile=profile,
        significance=change.significance,
    )


def _wherever_it_lies(brightness: NDArray[Any], error: NDArray[Any], over_threshold: NDArray[Any]) -> NDArray[Any]:
    """A pulse that is clearly seen away from the usual phase counts with the brightness that it has there."""
    elsewhere = np.nan_to_num(over_threshold) * MIN_SNR * error
    stray = (over_threshold >= 1) & (brightness < _STRAY_SHARE * elsewhere)
    return np.where(stray, elsewhere, brightness)


def _null_limit(brightness: NDArray[np.float64]) -> Estimate | Unsupported:
    """The null fraction if none is found. Half of all nulls would be negative, which bounds their number."""
    negative = int(np.count_nonzero(brightness < 0))
    limit = min((2 * negative + 1) / len(brightness), 1.0)
    if limit < _USEFUL_LIMIT:
        return Estimate(0.0, limit)
    reason = f"faint pulses cannot be told from nulls, of which there may be up to {limit:.0%}"
    return Unsupported(reason, upper_limit=limit)


def _one_state(known: NDArray[np.bool_], reason: str) -> States:
    modes = int(known.any())
    vector = np.full(modes + 1, np.nan)
    matrix = np.full((modes + 1, modes + 1), np.nan)
    return States(
        state=np.where(known, 1, -1).astype(np.int8),
        probability=np.where(known, 1, np.nan).astype(np.float32),
        modes=modes,
        searched_modes=False,
        null_fraction=Unsupported(reason),
        fraction=vector,
        transition=matrix,
        transition_error=matrix,
        dwell_pulses=vector,
        dwell_error=vector,
        mode_scale=0,
        changes=(),
    )


def _combine(
    usable: NDArray[np.bool_],
    spacing: Spacing,
    pulses_per_row: float,
    nulls: Nulls | None,
    null_fraction: Estimate | Unsupported,
    modes: Modes | None,
    changes: tuple[ShapeChange, ...],
) -> States:
    """Nulls become state 0, and the modes follow with the commonest first."""
    rows = len(spacing.index)
    null = nulls.posterior.probability[NULL] if nulls else np.zeros(rows)
    in_mode = modes.posterior.probability if modes else np.ones((1, rows))
    shares = np.concatenate([[null.mean()], in_mode @ (1 - null) / rows])
    order = np.concatenate([[0], 1 + np.argsort(-shares[1:], kind="stable")])
    state_of_mode = np.argsort(order)[1:]

    is_null = null > _LIKELY
    state = np.full(len(usable), -1, np.int8)
    state[usable] = np.where(is_null, 0, state_of_mode[in_mode.argmax(axis=0)])
    probability = np.full(len(usable), np.nan, np.float32)
    probability[usable] = np.where(is_null, null, (1 - null) * in_mode.max(axis=0))

    transitions = count_transitions(spacing, nulls, modes)
    return States(
        state=state,
        probability=probability,
        modes=len(in_mode),
        searched_modes=True,
        null_fraction=null_fraction,
        fraction=shares[order],
        transition=transitions.chance[np.ix_(order, order)],
        transition_error=transitions.error[np.ix_(order, order)],
        dwell_pulses=transitions.dwell[order] * pulses_per_row,
        dwell_error=transitions.dwell_error[order] * pulses_per_row,
        mode_scale=modes.scale if modes else 0,
        changes=changes,
    )
