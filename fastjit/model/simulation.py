"""Drawing an observation of a model. The same seed gives the same samples, however they are asked for."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.model.components import columns, mean_profile, require
from fastjit.model.model import Model
from fastjit.model.processes import Stream, correlated, log_normal, markov_states, spells

#: Rows and channels that share one stream of random numbers.
NOISE_TILE = 16, 64
_PAIRS = 2**15  # of deviates at a time, so that they stay in cache

#: The arrays of a Simulation that have an entry for each row, and for each pulse.
_BY_ROW = "pulse_number", "dm_offset", "impulse_phase", "transmitting", "dropout"
_BY_PULSE = "amplitude", "phase", "state", "deviates", "wobble", "subpulse_turn", "subpulse_rate"


@dataclass(frozen=True)
class Simulation:
    """What was drawn for each pulse and row, from row `first` on. None stands for an effect that is off."""

    model: Model
    seed: int
    pulse_number: NDArray[np.int64]  # (row,), of its first pulse
    amplitude: NDArray[np.float64]  # (pulse, component), at the band's centre
    phase: NDArray[np.float64]  # (pulse, component): each centre in cycles, drift included
    state: NDArray[np.int64] | None  # (pulse,): 0 in a null, else the mode from 1
    deviates: NDArray[np.float64] | None  # (pulse, 2, component), behind the amplitudes and the phases
    wobble: NDArray[np.float64] | None  # (pulse,): the part of `phase` that it makes
    subpulse_turn: NDArray[np.float64] | None  # (pulse,): how far through P3 the pattern is, from 0 to 1
    subpulse_rate: NDArray[np.float64] | None  # (pulse,): 1 / P3, where it wanders
    dm_offset: NDArray[np.float64] | None  # (row,)
    impulse_phase: NDArray[np.float64] | None  # (row,), NaN where there is none
    transmitting: NDArray[np.bool_] | None  # (row, transmitter)
    dropout: NDArray[np.bool_] | None  # (row,)
    first: int = 0

    @classmethod
    def draw(cls, model: Model, seed: int) -> Simulation:
        require(seed >= 0, "seed", seed, "0 or more")
        level = max(channel_noise(model), *(part.amplitude for part in model.components))
        require(1e-20 < level < 1e30, "the larger of amplitude and noise", level, "1e-20 to 1e30, which float32 holds")
        first_pulse = _first_pulses(model, seed)
        number = every_pulse(first_pulse, model)
        centre, width, height, modulation, jitter = columns(model.components)

        amplitude_deviates = _component_deviates(model, Stream.AMPLITUDES.generator(seed), number)
        amplitude = height * log_normal(modulation, amplitude_deviates)
        if model.common_modulation:
            common = Stream.BRIGHTNESS.generator(seed).standard_normal((model.pulses, 1))
            amplitude *= log_normal(model.common_modulation, common).repeat(model.pulses_per_row, axis=0)

        phase_deviates = _component_deviates(model, Stream.PHASES.generator(seed), number)
        phase = centre + jitter * width * phase_deviates + model.drift_at(number)[:, None]
        wobble = _wobble(model, seed, number)
        if wobble is not None:
            phase += wobble[:, None]

        state = _switch_states(model, seed, number, amplitude, phase)
        subpulse_rate = _wandering_rates(model, seed, number)
        return cls(
            model=model,
            seed=seed,
            pulse_number=first_pulse,
            amplitude=amplitude,
            phase=phase,
            state=state,
            deviates=np.stack([amplitude_deviates, phase_deviates], axis=1) if model.chromatic_jitter else None,
            wobble=wobble,
            subpulse_turn=_subpulse_turns(model, number, subpulse_rate),
            subpulse_rate=subpulse_rate,
            dm_offset=_dm_offsets(model, seed, first_pulse),
            impulse_phase=_impulse_phases(model, seed),
            transmitting=_transmissions(model, seed),
            dropout=_dropouts(model, seed),
        )

    def section(self, rows: slice) -> Simulation:
        """Only what these rows need."""
        own_rows = slice(rows.start - self.first, rows.stop - self.first)
        each = self.model.pulses_per_row
        own_pulses = slice(own_rows.start * each, own_rows.stop * each)
        kept = {}
        for names, span in ((_BY_ROW, own_rows), (_BY_PULSE, own_pulses)):
            for name in names:
                if (values := getattr(self, name)) is not None:
                    kept[name] = values[span]
        return dataclasses.replace(self, first=rows.start, **kept)

    @property
    def noise(self) -> float:
        """The rms in one bin of one channel of one row."""
        return channel_noise(self.model)

    def unit_noise(self, row: int, channel: int, out: NDArray[np.float32]) -> None:
        """Fill contiguous (row, channel, bin) with the noise of the tile that starts here.

        Box and Muller's method runs on NumPy's vector units, several times faster than its ziggurat.
        """
        bits, flat = np.random.SFC64([self.seed, Stream.NOISE.value, row, channel]), out.reshape(-1)
        for first in range(0, len(flat), 2 * _PAIRS):
            values = flat[first : first + 2 * _PAIRS]
            pairs = (len(values) + 1) // 2
            radius, angle = bits.random_raw(pairs).view(np.int32).reshape(2, pairs).astype(np.float32)
            radius = np.sqrt(-2 * np.log((abs(radius) + 0.5) * 2.0**-31))  # reaches 6.7 σ
            angle *= np.pi * 2.0**-31
            np.multiply(radius, np.cos(angle), out=values[:pairs])
            np.multiply(radius[: len(values) - pairs], np.sin(angle[: len(values) - pairs]), out=values[pairs:])


def channel_noise(model: Model) -> float:
    """The radiometer noise's rms in one bin of one channel of one row."""
    peak = mean_profile(model.components, 4096).max()
    return float(peak * model.gain.mean() * np.sqrt(model.channels / model.pulses_per_row) / model.snr)


def every_pulse(first_pulse: NDArray[np.int64], model: Model) -> NDArray[np.int64]:
    """The (pulse,) numbers of all the pulses in rows that start with these."""
    return (first_pulse[:, None] + np.arange(model.pulses_per_row)).ravel()


def change_strengths(model: Model, number: NDArray[np.int64]) -> NDArray[np.float64]:
    """(change, pulse): how much of each abrupt change is in force, from 0 to 1."""
    strengths = np.zeros((len(model.changes), len(number)))
    for strength, change in zip(strengths, model.changes, strict=True):
        after = number >= change.pulse
        decayed = np.exp((change.pulse - number[after]) / change.decay_pulses)
        strength[after] = change.remaining + (1 - change.remaining) * decayed
    return strengths


def _first_pulses(model: Model, seed: int) -> NDArray[np.int64]:
    number = np.arange(model.pulses) * model.pulses_per_row
    if not model.block_pulses:
        return number
    block = ((number + 0.5) / model.block_pulses).astype(np.int64)
    gaps = 1 + Stream.GAPS.generator(seed).poisson(model.gap_pulses - 1, block[-1])
    return number + np.concatenate([[0], np.cumsum(gaps)])[block]


def _component_deviates(model: Model, random: np.random.Generator, number: NDArray[np.int64]) -> NDArray[np.float64]:
    white = random.standard_normal((len(number), len(model.components)))
    return correlated(white, number, model.correlation_pulses)


def _wobble(model: Model, seed: int, number: NDArray[np.int64]) -> NDArray[np.float64] | None:
    if not (wobble := model.wobble):
        return None
    white = Stream.WOBBLE.generator(seed).standard_normal((len(number), 2))
    in_phase, in_quadrature = correlated(white, number, wobble.memory_pulses).T
    angle = 2 * np.pi * number / wobble.period_pulses
    return wobble.rms * (in_phase * np.cos(angle) + in_quadrature * np.sin(angle))


def _wandering_rates(model: Model, seed: int, number: NDArray[np.int64]) -> NDArray[np.float64] | None:
    subpulses = model.subpulses
    if not (subpulses and subpulses.wander):
        return None
    white = Stream.WANDER.generator(seed).standard_normal(len(number))
    return (1 + subpulses.wander * correlated(white, number, subpulses.wander_pulses)) / subpulses.p3


def _subpulse_turns(
    model: Model, number: NDArray[np.int64], wandering_rate: NDArray[np.float64] | None
) -> NDArray[np.float64] | None:
    if not model.subpulses:
        return None
    if wandering_rate is None:
        return number / model.subpulses.p3 % 1
    elapsed = np.diff(number, prepend=0)  # a gap is crossed at the rate of the pulse after it
    return np.cumsum(wandering_rate * elapsed % 1) % 1


def _switch_states(
    model: Model, seed: int, number: NDArray[np.int64], amplitude: NDArray[np.float64], phase: NDArray[np.float64]
) -> NDArray[np.int64] | None:
    """Apply changes, modes and nulls to the amplitudes and phases in place, and return each pulse's state."""
    for strength, change in zip(change_strengths(model, number), model.changes, strict=True):
        amplitude *= 1 + strength[:, None] * (np.array(change.scales or 1.0) - 1)
        phase += strength[:, None] * np.array(change.shifts or 0.0)
    if not (model.modes or model.nulls):
        return None
    state = np.ones(len(number), np.int64)
    if model.modes:
        state += markov_states(Stream.MODES.generator(seed), [mode.dwell_pulses for mode in model.modes], number)
    for label, mode in enumerate(model.modes, 1):
        amplitude[state == label] *= mode.scales or 1.0
        phase[state == label] += mode.shifts or 0.0
    if model.nulls:
        state[spells(Stream.NULLS.generator(seed), model.nulls.fraction, model.nulls.dwell_pulses, number)] = 0
        amplitude[state == 0] = 0
    return state


def _dm_offsets(model: Model, seed: int, number: NDArray[np.int64]) -> NDArray[np.float64] | None:
    if not (dm := model.dm_variation):
        return None
    time = number * model.period
    wander = correlated(Stream.DM.generator(seed).standard_normal(len(time)), time, dm.timescale)
    return dm.offset + dm.rate * time + dm.rms * wander


def _impulse_phases(model: Model, seed: int) -> NDArray[np.float64] | None:
    if not model.impulses:
        return None
    chance, phase = Stream.IMPULSES.generator(seed).random((model.pulses, 2)).T
    return np.where(chance < model.impulses.fraction, phase, np.nan)


def _transmissions(model: Model, seed: int) -> NDArray[np.bool_] | None:
    if not model.narrowband:
        return None
    rows = np.arange(model.pulses)
    transmitting = np.empty((model.pulses, len(model.narrowband)), bool)
    for index, source in enumerate(model.narrowband):
        random = Stream.TRANSMISSIONS.generator(seed, index)
        transmitting[:, index] = spells(random, source.fraction, source.dwell_rows, rows)
    return transmitting


def _dropouts(model: Model, seed: int) -> NDArray[np.bool_] | None:
    if not model.dropouts:
        return None
    random = Stream.DROPOUTS.generator(seed)
    return spells(random, model.dropouts.fraction, model.dropouts.dwell_rows, np.arange(model.pulses))
