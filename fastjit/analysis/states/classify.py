"""Each pulse's state: nulls, modes, and the abrupt changes of shape that are neither."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.analysis.pca import PrincipalComponents
from fastjit.analysis.stack import PulseStack
from fastjit.analysis.states.markov import Steps, usual_step
from fastjit.analysis.states.modes import Modes
from fastjit.analysis.states.nulls import Nulls, find_nulls
from fastjit.analysis.states.shape_changes import Change
from fastjit.analysis.states.shape_history import find_modes_and_changes
from fastjit.analysis.states.shape_series import ShapeSeries
from fastjit.analysis.states.transitions import count_transitions
from fastjit.profiles.toa import MIN_SNR
from fastjit.results.estimate import Estimate, Unsupported

FEWEST_ROWS = 24
_MOST_COMPONENTS = 12


@dataclass(frozen=True)
class ShapeChange:
    """An abrupt change of the pulse's shape. Times are in pulses."""

    pulse: Estimate  #: the number of the first changed pulse
    decay_pulses: Estimate | Unsupported  #: the time in which it falls by a factor e
    remaining: float  #: the share of it that is left after that decay; 0 unless the data demand one
    size: float  #: the rms of the change at its onset, over that of the mean profile
    profile: NDArray[np.float64]  #: (bin,): the change in a pulse of mean brightness, less its mean
    significance: float  #: in standard deviations, before allowing for the search


@dataclass(frozen=True)
class States:
    """Arrays over states have the nulls at 0, then the modes. A state that is never seen has NaN."""

    state: NDArray[np.int8]  #: (row,): 0 null, 1 and up the modes with the commonest first, −1 unknown
    probability: NDArray[np.float32]  #: (row,): the chance that `state` is right; NaN where it is unknown
    modes: int  #: 1 if the pulsar has one shape, and 0 if no pulse shows
    null_fraction: Estimate | Unsupported  #: 0 if none is found, and then its error is an upper limit
    fraction: NDArray[np.float64]  #: (state,): the share of the rows in each
    transition: NDArray[np.float64]  #: (from, to): the chances for one row to the next
    transition_error: NDArray[np.float64]
    dwell_pulses: NDArray[np.float64]  #: (state,): the mean length of a stay; a null ends a stay in a mode
    dwell_error: NDArray[np.float64]
    mode_scale: int  #: how many rows were averaged to see the modes; 0 without modes
    changes: tuple[ShapeChange, ...]


def find_states(profiles: ArrayLike, pulse_number: ArrayLike | None = None) -> States:
    """Find the nulls, modes and abrupt shape changes of (pulse, bin) profiles, which may have gaps."""
    stack = PulseStack.of(profiles, pulse_number)
    return classify_rows(
        stack.pulse_number, stack.measured, stack.components, stack.mean_profile, least_snr=stack.mean.least_snr
    )


def find_shape_changes(profiles: ArrayLike, pulse_number: ArrayLike | None = None) -> tuple[ShapeChange, ...]:
    """Find when the shape of (pulse, bin) profiles changes abruptly, and how fast each change decays."""
    return find_states(profiles, pulse_number).changes


def classify_rows(
    pulse_number: NDArray[Any],
    measured: Mapping[str, NDArray[Any]],
    components: PrincipalComponents,
    mean_profile: NDArray[Any],
    *,
    flagged: NDArray[np.bool_] | None = None,
    pulses_per_row: float | None = None,
    least_snr: float = MIN_SNR,
) -> States:
    """`find_states` from each row's `brightness`, `brightness_error`, `snr`, `noise` and `pca_scores`.

    Rows that are NaN or `flagged` count as gaps. A row above `least_snr` at any phase is never a null.
    `pulses_per_row` is by default the usual step of the pulse numbers.
    """
    usable = np.isfinite(measured["brightness"]) & np.isfinite(measured["brightness_error"])
    if flagged is not None:
        usable &= ~flagged
    brightness, error = (measured[name][usable].astype(float) for name in ("brightness", "brightness_error"))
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
    seen = np.nan_to_num(measured["snr"][usable]) * (MIN_SNR / least_snr)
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
    measured: Mapping[str, NDArray[Any]],
    usable: NDArray[np.bool_],
    components: PrincipalComponents,
    brightness: NDArray[np.float64],
    time: NDArray[np.float64],
) -> ShapeSeries | None:
    """A few more components than are significant are kept, because an average can show what no pulse does."""
    significant = components.significant if isinstance(components.significant, int) else 0
    count = min(significant + 3, _MOST_COMPONENTS, measured["pca_scores"].shape[1])
    if not count or np.count_nonzero(brightness) < FEWEST_ROWS or components.variances[0] <= 0:
        return None
    unit, scores = np.sqrt(components.variances[0]), np.empty((count, len(time)), np.float32).T
    for index in range(count):  # scores about 0, not about their mean, scale with the brightness
        scores[:, index] = (measured["pca_scores"][usable, index] + components.centre[index]) * (brightness != 0) / unit
    floor = 0.0 if significant else np.sqrt(components.noise_edge / 10)
    return ShapeSeries.of(scores, brightness, np.maximum(measured["noise"][usable], floor) / unit + 1e-6, time)


def _describe(change: Change, to_profile: NDArray[Any], size: float) -> ShapeChange:
    profile = change.shape @ to_profile[: len(change.shape)]
    return ShapeChange(
        change.onset, change.decay, change.remaining, float(profile.std() / size), profile, change.significance
    )


def _one_state(known: NDArray[np.bool_], reason: Unsupported) -> States:
    state, chance = np.where(known, 1, -1).astype(np.int8), np.where(known, 1, np.nan).astype(np.float32)
    count = int(known.any()) + 1
    vector, matrix = np.full(count, np.nan), np.full((count, count), np.nan)
    return States(state, chance, count - 1, reason, vector, matrix, matrix, vector, vector, 0, ())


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
        null_fraction=nulls.fraction if nulls else limit,
        fraction=shares[order],
        transition=transition[np.ix_(order, order)],
        transition_error=error[np.ix_(order, order)],
        dwell_pulses=dwell[order] * step,
        dwell_error=dwell_error[order] * step,
        mode_scale=modes.scale if modes else 0,
        changes=changes,
    )
