"""Labelling each row with its state, and then averaging and timing the rows of each state."""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.template import denoise_template
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch, sum_by_label
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.components.result import Decomposition
from fastjit.studies.states import figures
from fastjit.studies.states.classify import MeasuredRows, classify_rows
from fastjit.studies.states.connection import Connection
from fastjit.studies.states.result import StateProfiles, States
from fastjit.studies.states.shape_scores import ShapeScores
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.toas.result import PulseToas

_UNCONNECTED = (
    "The rows are not connected in phase, so each was aligned before the search for modes and changes of shape. "
    "The jitter and the noise parameters are withdrawn, and the other results take the rows as they lie."
)


@study(States, Topic.VARIABILITY, [figures.states, figures.changes], figures.findings)
def find_states(pulses: Pulses, toas: PulseToas, components: Decomposition, connection: Connection) -> States:
    mean = pulses.mean
    classify = functools.partial(classify_rows, pulses_per_row=pulses.pulses_per_row)

    if (aligned := connection.aligned_rows) is not None:
        # No flag is heeded, since a pulse outside the usual window is itself taken for interference.
        found = classify(aligned.measured(pulses.pulse_number, pulses.usable), aligned.shape_scores(pulses.usable))
        return dataclasses.replace(found, warnings=(_UNCONNECTED,))

    measured = MeasuredRows(pulses.pulse_number, toas.brightness, toas.brightness_error, toas.snr)
    shapes = ShapeScores.of(components.principal, components.scores, toas.brightness, toas.noise, mean.profile)
    return classify(measured, shapes, flagged=pulses.interference.flagged, least_snr=mean.least_snr)


@study(StateProfiles, Topic.VARIABILITY)
def profile_states(pulses: Pulses, states: States) -> Sweeping[StateProfiles]:
    bins = pulses.observation.bins
    sums = yield from pulses.sweep(sum_by_label, states.state)
    rows = np.zeros(len(states.fraction), np.int64)
    rows[sums.label] = sums.count
    profiles = np.full((len(rows), bins), np.nan)
    profiles[sums.label] = sums.means
    change_profile = np.reshape([change.profile for change in states.changes], (len(states.changes), bins))
    found = StateProfiles(rows=rows, profile=profiles, change_profile=change_profile)
    if states.modes < 2:
        return found

    modes = [_mean_of_mode(pulses.mean, profile, count) for profile, count in zip(profiles[1:], rows[1:], strict=True)]
    timed = yield from pulses.sweep(functools.partial(_time_modes, modes), states.state)
    toa, toa_error = pulses.with_zapped(timed.joined()).T
    templates = [mode.template.profile if mode.template else np.full(bins, np.nan) for mode in modes]
    return dataclasses.replace(found, mode_template=np.array(templates), mode_toa=toa, mode_toa_error=toa_error)


def _mean_of_mode(mean: MeanPulse, profile: NDArray[np.float64], rows: int) -> MeanPulse:
    if not rows:
        return dataclasses.replace(mean, template=None)
    return dataclasses.replace(mean, template=denoise_template(profile, mean.noise, mean.variance / rows), rows=rows)


def _time_modes(modes: list[MeanPulse], stretch: Stretch, state: NDArray[np.int8]) -> Rowwise[NDArray[np.float64]]:
    """(row, 2): the TOA and its error."""
    timed = np.full((len(state), 2), np.nan)
    for label, mode in enumerate(modes, start=1):
        own = state == label
        fit, _ = mode.time(stretch.profiles[own], 1 / mode.rows, stretch.variance[own])
        timed[own] = np.column_stack([fit.toa, fit.toa_error])
    return Rowwise.of(timed)
