"""What a simulation planted, row by row, as its store saves it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.components import mean_profile
from fastjit.model.emission import channel_pulses, scintillation
from fastjit.model.interference import occupied_channels
from fastjit.model.simulation import NOISE_TILE, Simulation, change_strengths, every_pulse

#: Dimensions, values and units.
Variable = tuple[tuple[str, ...], NDArray[Any], str]


def truth_of(simulation: Simulation) -> dict[str, Variable]:
    """The variables of docs/models.md. An effect that is off has none."""
    return _pulsar(simulation) | _across_band(simulation) | _instrument(simulation)


def _pulsar(simulation: Simulation) -> dict[str, Variable]:
    model = simulation.model
    by_row = model.pulses, model.pulses_per_row
    amplitude, phase = _row_means(simulation.amplitude, simulation.phase, model.pulses_per_row)
    truth: dict[str, Variable] = {
        "true_amplitude": (("pulse", "component"), amplitude, "arbitrary"),
        "true_phase": (("pulse", "component"), phase, "cycles"),
        "true_profile": (("bin",), mean_profile(model.mean_components_at(model.centre), model.bins), "arbitrary"),
    }
    if simulation.state is not None:
        states = simulation.state.reshape(by_row)
        counts = np.stack([(states == label).sum(axis=1) for label in range(states.max() + 1)])
        truth["true_state"] = ("pulse",), counts.argmax(axis=0), "1"
    if model.changes:
        strengths = change_strengths(model, every_pulse(simulation.pulse_number, model))
        truth["true_change"] = ("pulse", "change"), strengths.reshape(-1, *by_row).mean(axis=2).T, "1"
    if simulation.wobble is not None:
        truth["true_wobble"] = ("pulse",), simulation.wobble.reshape(by_row).mean(axis=1), "cycles"
    if simulation.subpulse_rate is not None:
        truth["true_p3"] = ("pulse",), 1 / simulation.subpulse_rate.reshape(by_row).mean(axis=1), "pulses"
    return truth


def _across_band(simulation: Simulation) -> dict[str, Variable]:
    model = simulation.model
    every = slice(0, model.channels)

    def amplitudes_and_phases(tile: Simulation) -> NDArray[np.float64]:
        amplitude, phase = channel_pulses(tile, every)
        return np.stack(_row_means(amplitude, phase, model.pulses_per_row), axis=1)

    truth: dict[str, Variable] = {}
    if model.evolving or model.jitter_index:
        portrait = [mean_profile(model.mean_components_at(frequency), model.bins) for frequency in model.frequency]
        truth["true_portrait"] = ("channel", "bin"), np.array(portrait), "arbitrary"
    if model.chromatic_jitter:
        both = _by_tile(simulation, amplitudes_and_phases)
        truth["true_channel_amplitude"] = ("pulse", "channel", "component"), both[:, 0], "arbitrary"
        truth["true_channel_phase"] = ("pulse", "channel", "component"), both[:, 1], "cycles"
    if model.scintillation:
        gain = _by_tile(simulation, lambda tile: scintillation(tile, every))
        truth["true_scintillation"] = ("pulse", "channel"), gain, "1"
    if simulation.dm_offset is not None:
        truth["true_dm_offset"] = ("pulse",), simulation.dm_offset, "pc cm-3"
    return truth


def _instrument(simulation: Simulation) -> dict[str, Variable]:
    model = simulation.model
    truth: dict[str, Variable] = {}
    if simulation.impulse_phase is not None:
        truth["true_impulse_phase"] = ("pulse",), simulation.impulse_phase, "cycles"
    if simulation.transmitting is not None:
        occupied = np.array([occupied_channels(model, source) for source in model.narrowband])
        truth["true_narrowband"] = ("pulse", "channel"), simulation.transmitting @ occupied, "1"
    if simulation.dropout is not None:
        truth["true_dropout"] = ("pulse",), simulation.dropout, "1"
    return truth


def _row_means(
    amplitude: NDArray[np.float64], phase: NDArray[np.float64], pulses: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean amplitude of each row of so many pulses, and its mean phase with amplitudes for weights."""
    amplitude, phase = np.broadcast_arrays(amplitude, phase)
    if pulses == 1:
        return amplitude, phase
    amplitude, phase = (values.reshape(-1, pulses, *values.shape[1:]) for values in (amplitude, phase))
    return amplitude.mean(axis=1), np.average(phase, axis=1, weights=amplitude + 1e-100)


def _by_tile(simulation: Simulation, function: Callable[[Simulation], NDArray[np.float64]]) -> NDArray[np.float64]:
    step = NOISE_TILE[0]
    return np.concatenate(
        [function(simulation.section(slice(first, first + step))) for first in range(0, simulation.model.pulses, step)]
    )
