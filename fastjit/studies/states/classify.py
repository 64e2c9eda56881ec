"""Each pulse's state: nulls, modes, and the abrupt changes of shape that are neither."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.toa import MIN_SNR
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.components.decomposition import PrincipalComponents
from fastjit.studies.states.markov import Steps, usual_step
from fastjit.studies.states.modes import Modes
from fastjit.studies.states.nulls import Nulls, find_nulls
from fastjit.studies.states.result import ShapeChange, States
from fastjit.studies.states.shape_changes import Change
from fastjit.studies.states.shape_history import find_modes_and_changes
from fastjit.studies.states.shape_series import ShapeSeries
from fastjit.studies.states.transitions import count_transitions

FEWEST_ROWS = 24
_MOST_COMPONENTS = 12


@dataclass(frozen=True)
class MeasuredRows:
    """What the states are told by. Each array has a first axis of rows, and is NaN where they are zapped."""

    pulse_number: NDArray[Any]
    brightness: NDArray[Any]
    brightness_error: NDArray[Any]
    snr: NDArray[Any]
    noise: NDArray[Any]
    scores: NDArray[Any]  # (row, principal component)


def classify_rows(
    measured: MeasuredRows,
    components: PrincipalComponents,
    mean_profile: NDArray[Any],
    *,
    flagged: NDArray[np.bool_] | None = None,
    pulses_per_row: float | None = None,
    least_snr: float = MIN_SNR,
) -> States:
    """Find the nulls, the modes and the abrupt changes of shape.

    Rows that are NaN or `flagged` count as gaps. A row above `least_snr` at any phase is never a null.
    `pulses_per_row` is by default the usual step of the pulse numbers.
    """
    usable = np.isfinite(measured.brightness) & np.isfinite(measured.brightness_error)
    if flagged is not None:
        usable &= ~flagged
    pulse_number = measured.pulse_number
    brightness = measured.brightness[usable].astype(float)
    error = measured.brightness_error[usable].astype(float)
    if not len(brightness) or brightness.sum() <= 5 * np.linalg.norm(error):
        return _one_state(usable & False, Unsupported("no pulse was found, so nulls cannot be told from pulses"))
    if len(brightness) < FEWEST_ROWS:
        return _one_state(
            usable, Unsupported(f"the rows are too few to look for nulls or modes; it needs {FEWEST_ROWS}")
        )
    step = pulses_per_row or usual_step(pulse_number)
    first = int(pulse_number[usable][0])
    time = (pulse_number[usable] - first) / step

    # A pulse that strays from the usual phase counts with the brightness that it has there.
    seen = np.nan_to_num(measured.snr[usable]) * (MIN_SNR / least_snr)
    stray = (seen >= MIN_SNR) & (brightness < 0.5 * seen * error)
    nulls = find_nulls(np.where(stray, seen * error, brightness), error, time)
    del seen, stray, error
    emitting = nulls.posterior.probability[1] > 0.5 if nulls else np.ones(len(time), bool)
    series = _shape_series(measured, usable, components, brightness * emitting, time)
    modes, changes = find_modes_and_changes(series) if series else (None, [])
    to_profile = (
        components.components
        * np.sqrt(components.variances[:1, None])
        * np.mean(brightness[emitting])
        / np.sqrt(np.mean((brightness * emitting) ** 2))
    )
    size = np.std(mean_profile) * np.mean(brightness[emitting]) / np.mean(brightness)
    del series
    described = tuple(_describe(change.rescaled(first, step), to_profile, size) for change in changes)
    return _combine(usable, Steps.of(time), step, nulls, modes, described, _null_limit(brightness))


def _null_limit(brightness: NDArray[np.float64]) -> Estimate | Unsupported:
    """The null fraction if none is found. Half of all nulls would be negative, which bounds their number."""
    limit = (2 * int(np.count_nonzero(brightness < 0)) + 1) / len(brightness)
    if limit < max(0.05, 1.5 / len(brightness)):
        return Estimate(0.0, limit)
    return Unsupported(f"faint pulses cannot be told from nulls, of which there may be up to {min(limit, 1):.0%}")


def _shape_series(
    measured: MeasuredRows,
    usable: NDArray[np.bool_],
    components: PrincipalComponents,
    brightness: NDArray[np.float64],
    time: NDArray[np.float64],
) -> ShapeSeries | None:
    """A few more components than are significant are kept, because an average can show what no pulse does."""
    significant = components.significant if isinstance(components.significant, int) else 0
    count = min(significant + 3, _MOST_COMPONENTS, measured.scores.shape[1])
    if not count or np.count_nonzero(brightness) < FEWEST_ROWS or components.variances[0] <= 0:
        return None
    unit, scores = np.sqrt(components.variances[0]), np.empty((count, len(time)), np.float32).T
    for index in range(count):  # scores about 0, not about their mean, scale with the brightness
        scores[:, index] = (measured.scores[usable, index] + components.centre[index]) * (brightness != 0) / unit
    floor = 0.0 if significant else np.sqrt(components.noise_edge / 10)
    return ShapeSeries.of(scores, brightness, np.maximum(measured.noise[usable], floor) / unit + 1e-6, time)


def _describe(change: Change, to_profile: NDArray[Any], size: float) -> ShapeChange:
    profile = change.shape @ to_profile[: len(change.shape)]
    return ShapeChange(
        pulse=change.onset,
        decay_pulses=change.decay,
        remaining=change.remaining,
        size=float(profile.std() / size),
        profile=profile,
        significance=change.significance,
    )


def _one_state(known: NDArray[np.bool_], reason: Unsupported) -> States:
    state, chance = np.where(known, 1, -1).astype(np.int8), np.where(known, 1, np.nan).astype(np.float32)
    count = int(known.any()) + 1
    vector, matrix = np.full(count, np.nan), np.full((count, count), np.nan)
    return States(
        state=state,
        probability=chance,
        modes=count - 1,
        searched_modes=False,
        null_fraction=reason,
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
    steps: Steps,
    step: float,
    nulls: Nulls | None,
    modes: Modes | None,
    changes: tuple[ShapeChange, ...],
    limit: Estimate | Unsupported,
) -> States:
    null = nulls.posterior.probability[0] if nulls else np.zeros(len(steps.kind))
    mode = modes.posterior.probability if modes else np.ones((1, len(null)))
    shares = np.concatenate([[null.mean()], mode @ (1 - null) / len(null)])
    order = np.concatenate([[0], 1 + np.argsort(-shares[1:], kind="stable")])
    transition, error, dwell, dwell_error = count_transitions(steps, nulls, modes)
    state, probability = np.full(len(usable), -1, np.int8), np.full(len(usable), np.nan, np.float32)
    state[usable] = np.where(null > 0.5, 0, np.argsort(order)[1 + mode.argmax(axis=0)])
    probability[usable] = np.where(null > 0.5, null, (1 - null) * mode.max(axis=0))
    return States(
        state=state,
        probability=probability,
        modes=len(mode),
        searched_modes=True,
        null_fraction=nulls.fraction if nulls else limit,
        fraction=shares[order],
        transition=transition[np.ix_(order, order)],
        transition_error=error[np.ix_(order, order)],
        dwell_pulses=dwell[order] * step,
        dwell_error=dwell_error[order] * step,
        mode_scale=modes.scale if modes else 0,
        changes=changes,
    )
