"""The pulsar's own signal in one tile: a section of a simulation, and some of its channels."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.model.components import Component, columns, gaussian, mean_profile
from fastjit.model.effects import SelfNoise
from fastjit.model.processes import Stream, deviates_at, scintillation_gain
from fastjit.model.simulation import Simulation, every_pulse

_STEPS_PER_WIDTH = 32  # of the grid on which pulses are averaged, which leaves each right to 1e-4 of its height
_MOST_STEPS = 2**18


def emission(tile: Simulation, channels: slice, delay: NDArray[np.float64]) -> NDArray[np.float64]:
    """Noiseless (row, channel, bin) profiles, before the band's gain and scintillation.

    They are made later by `delay` cycles, which broadcasts to (row, channel). The channel axis has
    length 1 if all channels are alike.
    """
    model = tile.model
    amplitude, phase = channel_pulses(tile, channels)
    ratio = model.frequency[channels] / model.centre if model.evolving else np.ones(1)
    by_row = len(tile.pulse_number), model.pulses_per_row, -1
    profiles = np.zeros(1)
    for index, part in enumerate(model.components):
        heights = amplitude[..., index].reshape(by_row)
        average = functools.partial(
            _average,
            centres=phase[..., index].reshape(by_row),
            width=part.width * ratio**part.width_index,
            delay=delay + part.phase_slope * np.log(ratio),
            bins=model.bins,
        )
        profile = average(heights)
        for depth, carrier, turn in _subpulse_harmonics(tile, part, delay):
            # cos(carrier − turn) splits into factors of the bin alone and of the pulse alone.
            even = np.cos(carrier) * average(heights * np.cos(turn))
            odd = np.sin(carrier) * average(heights * np.sin(turn))
            profile = profile + depth * (even + odd)
        if part.spectral_index:
            profile = profile * ratio[:, None] ** part.spectral_index
        profiles = profiles + profile
    return profiles


def _subpulse_harmonics(
    tile: Simulation, part: Component, delay: NDArray[np.float64]
) -> Iterator[tuple[float, NDArray[np.float64], NDArray[np.float64]]]:
    """Each one's depth, and its angle in radians: across (row, channel, bin), and at each (row, pulse, 1)."""
    model = tile.model
    if not model.subpulses or tile.subpulse_turn is None:
        return
    middle = tile.pulse_number[:, None] + (model.pulses_per_row - 1) / 2
    moved = model.drift_at(middle) + delay
    longitude = model.longitude(part, np.arange(model.bins) / model.bins - moved[..., None])
    carrier = 2 * np.pi * longitude / model.subpulses.p2
    turn = 2 * np.pi * tile.subpulse_turn.reshape(-1, model.pulses_per_row, 1)
    for harmonic, depth in enumerate(model.subpulses.harmonic_depths, 1):
        yield depth, harmonic * carrier, harmonic * turn


def channel_pulses(tile: Simulation, channels: slice) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (pulse, channel, component) amplitudes and phases, without the steady evolution across the band."""
    model = tile.model
    amplitude = tile.amplitude[:, None]
    phase = tile.phase[:, None]
    if tile.deviates is None:
        return amplitude, phase
    frequency = model.frequency[channels]
    central = tile.deviates[:, :, None]
    local = _channel_deviates(tile, frequency, central)
    _, width, _, modulation, jitter = columns(model.components)
    amplitude = amplitude * np.exp(np.sqrt(np.log1p(modulation**2)) * (local[:, 0] - central[:, 0]))
    growth = (frequency[:, None] / model.centre) ** model.jitter_index
    phase = phase + jitter * width * (growth * local[:, 1] - central[:, 1])
    if tile.wobble is not None:
        phase += tile.wobble[:, None, None] * (growth - 1)
    return amplitude, phase


def _channel_deviates(
    tile: Simulation, frequency: NDArray[np.float64], central: NDArray[np.float64]
) -> NDArray[np.float64]:
    """(pulse, 2, channel, component): white noise smoothed along frequency, which is `central` at the band's centre."""
    model = tile.model
    if not (scale := model.decorrelation_bandwidth):
        return central
    nodes = np.arange(model.band[0] - 3 * scale, model.band[1] + 3.5 * scale, scale / 2)
    kernel = np.exp(-(((np.append(frequency, model.centre)[:, None] - nodes) / scale) ** 2))
    kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
    number = every_pulse(tile.pulse_number, model)
    shape = 2, len(nodes), len(model.components)
    field = kernel @ deviates_at(Stream.DECORRELATION, tile.seed, number, shape, model.correlation_pulses)
    correlation_with_centre = kernel[:-1] @ kernel[-1]
    return field[:, :, :-1] + correlation_with_centre[:, None] * (central - field[:, :, -1:])


def scintillation(tile: Simulation, channels: slice) -> NDArray[np.float64]:
    """The (row, channel) gain from scintillation, or (1, 1) ones."""
    model = tile.model
    if not model.scintillation:
        return np.ones((1, 1))
    duration = model.pulses_per_row * model.period
    time = tile.pulse_number * model.period + duration / 2
    return scintillation_gain(
        model.scintillation, tile.seed, time, duration, model.frequency[channels], model.channel_width
    )


def self_noise(
    tile: Simulation, channels: slice, shots: SelfNoise, envelope: NDArray[np.float64], radiometer: NDArray[np.float32]
) -> NDArray[np.float64]:
    """What a (row, channel, bin) envelope A gains as I = A · M, and by beating with the `radiometer` noise."""
    model, random = tile.model, Stream.SELF_NOISE.generator(tile.seed, tile.first, channels.start)
    single = shots.samples or max(2e6 * model.channel_width * model.period / model.bins, 1.0)
    samples, envelope = single * model.pulses_per_row, np.maximum(envelope, 0)
    intensity = envelope
    if shots.shots < 1e12:
        each = mean_profile(model.components, 4096).max() / (shots.shots * model.pulses_per_row)
        intensity = each * random.poisson(np.minimum(envelope / each, 1e18))
    added = intensity * random.standard_gamma(samples, envelope.shape) / samples - envelope
    if system := tile.noise * math.sqrt(samples):  # its level, by the radiometer equation
        added += radiometer * (np.sqrt(1 + 2 * envelope / system) - 1)
    return added


def _average(
    heights: NDArray[np.float64],
    centres: NDArray[np.float64],
    width: NDArray[np.float64],
    delay: NDArray[np.float64],
    bins: int,
) -> NDArray[np.float64]:
    """The (row, channel, bin) means of (row, pulse, channel) Gaussians with (channel,) widths."""
    if heights.shape[1] == 1:
        return heights[:, 0, :, None] * gaussian(bins, centres[:, 0] + delay, width[:, None])
    # Each pulse is shared between two points of a fine grid, and one convolution gives them all their shape.
    heights, centres = np.broadcast_arrays(heights, centres)
    rows, pulses, channels = heights.shape
    steps = bins * math.ceil(min(_STEPS_PER_WIDTH / width.min(), _MOST_STEPS) / bins)
    place = centres * steps
    below = np.floor(place)
    upper = (heights * (place - below)).ravel()
    cell = (below.astype(np.int64) % steps + steps * np.arange(rows * channels).reshape(rows, 1, channels)).ravel()
    lower_sums, upper_sums = (
        np.bincount(cell, share, rows * channels * steps).reshape(rows, channels, steps)
        for share in (heights.ravel() - upper, upper)
    )
    k = np.arange(min(int(1.2 / width.min()) + 2, steps // 2 + 1))
    shape = np.exp(-2 * np.pi * k * (np.pi * k * width[:, None] ** 2 + 1j * delay[..., None])) / np.sinc(k / steps) ** 2
    spectra = scipy.fft.rfft(lower_sums + np.roll(upper_sums, 1, axis=-1))[..., : len(k)] * shape
    finer = math.ceil(2 * len(k) / bins)
    return scipy.fft.irfft(spectra, bins * finer)[..., ::finer] * (
        math.sqrt(2 * np.pi) * width[:, None] * bins * finer / pulses
    )
