"""Interference and dropouts in one tile: a section of a simulation, and some of its channels."""

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.model.components import gaussian
from fastjit.model.effects import Narrowband, Ripple
from fastjit.model.model import Model
from fastjit.model.processes import Stream
from fastjit.model.simulation import Simulation


def add_interference(
    tile: Simulation, channels: slice, noise: float, advance: NDArray[np.float64], samples: NDArray[np.float32]
) -> None:
    """Add it to (row, channel, bin) samples whose noise has this rms.

    Interference is not dispersed, so dedispersion makes it early by the (channel,) `advance` in cycles.
    """
    model = tile.model
    phase = np.arange(model.bins) / model.bins + advance[:, None]
    if model.impulses and tile.impulse_phase is not None:
        hit = np.isfinite(tile.impulse_phase)
        spikes = gaussian(model.bins, tile.impulse_phase[hit, None] - advance, model.impulses.width)
        samples[hit] += model.impulses.height * noise / np.sqrt(model.channels) * spikes
    for ripple in model.ripple:
        turns = ripple.frequency * model.period
        start = (turns * (tile.pulse_number + (model.pulses_per_row - 1) / 2) + ripple.phase) % 1
        samples += folded_amplitude(model, ripple) * np.cos(2 * np.pi * (start[:, None, None] + turns * phase))
    if tile.transmitting is None:
        return
    for index, source in enumerate(model.narrowband):
        inside = np.flatnonzero(occupied_channels(model, source)[channels])
        random = Stream.NARROWBAND.generator(tile.seed, index, tile.first, channels.start)
        if source.tone:
            start = random.random((len(samples), 1, 1))
            wave = np.sqrt(2) * np.cos(2 * np.pi * (start + source.tone * model.period * phase[inside]))
        else:
            wave = random.standard_normal((len(samples), len(inside), model.bins))
        samples[:, inside] += source.strength * noise * tile.transmitting[:, index, None, None] * wave


def drop_out(tile: Simulation, noise: float, samples: NDArray[np.float32]) -> None:
    """Lower the gain of the rows that lie in dropouts, among (row, channel, bin) samples whose noise has this rms."""
    dropouts = tile.model.dropouts
    if not dropouts or tile.dropout is None:
        return
    system = dropouts.baseline * noise
    samples[tile.dropout] = dropouts.gain * (samples[tile.dropout] + system) - system


def folded_amplitude(model: Model, ripple: Ripple, pulses: int | None = None) -> float:
    """What is left of a ripple's amplitude in the mean of consecutive pulses; by default, those of a row."""
    angle = 2 * np.pi * ripple.frequency * model.period
    return ripple.amplitude * float(scipy.special.diric(angle, pulses or model.pulses_per_row))


def occupied_channels(model: Model, source: Narrowband) -> NDArray[np.bool_]:
    """(channel,): those that a transmitter overlaps, and always the nearest."""
    distance = abs(model.frequency - source.frequency)
    return (distance < (source.bandwidth + model.channel_width) / 2) | (np.arange(len(distance)) == distance.argmin())
