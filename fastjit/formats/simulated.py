"""A simulation as an observation, whose samples are drawn when they are read."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import Calibration, Cube, Shape, cut, length, reused_buffer, within
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY, Observation
from fastjit.model.emission import emission, scintillation, self_noise
from fastjit.model.interference import add_interference, drop_out
from fastjit.model.model import Model
from fastjit.model.simulation import NOISE_TILE, Simulation

_FULL_SCALE = 32000
_NOISE_REACH = 7  # σ, beyond any deviate


@dataclass
class SimulatedCube(Cube):
    """Int16 samples with a scale for each profile, as a backend gives them; float32 where no scale is sure to fit."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    simulation: Simulation
    unit_delay: NDArray[np.float64]  # (channel,), in cycles for a DM of 1

    @property
    def stored(self) -> bool:
        return False

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        samples = reused_buffer("simulated", (length(rows), length(channels), self.shape.bins), self.dtype)
        for part in itertools.product(cut(rows, NOISE_TILE[0]), cut(channels, NOISE_TILE[1])):
            self._draw(*part, samples[within(part[0], rows), within(part[1], channels)])
        return samples

    def calibration(self, rows: slice) -> Calibration:
        scale = self._scale(rows, slice(0, self.shape.channels))[:, None]
        return Calibration(scale, np.zeros(scale.shape), np.ones(scale[:, 0].shape))

    def section(self, rows: slice) -> SimulatedCube:
        return dataclasses.replace(self, simulation=self.simulation.section(self._whole_tiles(rows, 0)))

    def fingerprint(self) -> str:
        return repr((self.simulation.model, self.simulation.seed, np.__version__))

    @functools.cached_property
    def _levels(self) -> tuple[NDArray[np.float64], float]:
        return self.simulation.model.gain, self.simulation.noise

    def _whole_tiles(self, span: slice, axis: int) -> slice:
        step = NOISE_TILE[axis]
        return slice(span.start - span.start % step, min(span.stop + -span.stop % step, self.shape[2 * axis]))

    def _scale(self, rows: slice, channels: slice) -> NDArray[np.float64]:
        if self.dtype != np.int16:
            return np.ones((length(rows), length(channels)))
        gain, noise = self._levels
        widths = np.array([part.width for part in self.simulation.model.components])
        highest = self.simulation.section(rows).amplitude @ (1 + 2.6 * widths)  # with the wrapped tails
        return (highest[:, None] * gain[channels] + _NOISE_REACH * noise + 1e-30) / _FULL_SCALE

    def _draw(self, rows: slice, channels: slice, out: NDArray[Any]) -> None:
        """Draw part of one tile."""
        spans = self._whole_tiles(rows, 0), self._whole_tiles(channels, 1)
        wanted = within(rows, spans[0]), within(channels, spans[1])
        unit = reused_buffer("noise", (*map(length, spans), self.shape.bins), np.float32)
        self.simulation.unit_noise(spans[0].start, spans[1].start, unit)
        if self.dtype == np.int16:
            self._quantise(rows, channels, unit[wanted], out)
        else:  # random effects are drawn for the whole tile, whatever part of it is wanted
            out[:] = self._observe(self.simulation.section(spans[0]), spans[1], unit)[wanted]

    def _emission(self, tile: Simulation, channels: slice) -> NDArray[np.float64]:
        model = tile.model
        delay = np.zeros(1) if model.dedispersed else model.dm * self.unit_delay[channels]
        if tile.dm_offset is not None:
            delay = delay + tile.dm_offset[:, None] * self.unit_delay[channels]
        return emission(tile, channels, delay)

    def _quantise(self, rows: slice, channels: slice, unit: NDArray[np.float32], out: NDArray[np.int16]) -> None:
        (gain, noise), scale = self._levels, self._scale(rows, channels)
        pulses = self._emission(self.simulation.section(rows), channels)
        pulses = np.where(pulses > 1e-12 * pulses.max(), pulses, 0).astype(np.float32)  # denormals are slow
        noise_steps, pulse_steps = ((level / scale).astype(np.float32)[..., None] for level in (noise, gain[channels]))
        for row, values in enumerate(unit):  # a row at a time stays in cache
            values *= noise_steps[row]
            values += pulses[row] * pulse_steps[row]
            np.rint(values, out=out[row], casting="unsafe")

    def _observe(self, tile: Simulation, channels: slice, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """Turn a tile's unit noise into its samples."""
        model = tile.model
        gain, noise = self._levels
        envelope = self._emission(tile, channels) * (gain[channels] * scintillation(tile, channels))[..., None]
        samples *= noise
        if model.self_noise:
            envelope += self_noise(tile, channels, model.self_noise, envelope, samples)
        samples += envelope
        removed_delay = model.dm * model.dedispersed * self.unit_delay[channels]
        add_interference(tile, channels, noise, removed_delay, samples)
        drop_out(tile, noise, samples)
        return samples


def open_simulation(simulation: Simulation) -> Observation:
    model = simulation.model
    cube = SimulatedCube(
        model.source,
        Shape(model.pulses, 1, model.channels, model.bins),
        np.dtype(np.int16 if _is_bounded(model) else np.float32),
        simulation,
        dispersion_delay(1.0, model.frequency, model.centre) / model.period,
    )
    header = Header(
        source=model.source,
        telescope=model.telescope,
        dm=model.dm,
        dm_removed=model.dm if model.dedispersed else 0.0,
        reference_frequency=model.centre,
        channel_width=model.channel_width,
    )
    period = np.full(model.pulses, model.period)
    days, seconds = np.divmod((simulation.pulse_number + model.pulses_per_row // 2) * model.period, SECONDS_PER_DAY)
    rows = Rows(simulation.pulse_number, period, period * model.pulses_per_row, model.start_mjd + days, seconds)
    return Observation(cube, header, rows, model.frequency)


def draw_profiles(model: Model, seed: int = 0) -> NDArray[np.float32]:
    """The (pulse, channel, bin) values that `simulate` gives for this model and seed, in memory."""
    cube = open_simulation(Simulation.draw(model, seed)).cube
    profiles = np.empty((model.pulses, model.channels, model.bins), np.float32)
    for rows in cut(slice(0, model.pulses), cube.slab_shape[0]):
        profiles[rows] = cube.samples(rows, 0, slice(0, model.channels)) * cube.calibration(rows).scale[:, 0, :, None]
    return profiles


def _is_bounded(model: Model) -> bool:
    """Whether the amplitudes of one pulse and the noise limit a row's samples."""
    rescaled = model.evolving or model.chromatic_jitter or model.scintillation or model.subpulses or model.self_noise
    disturbed = model.impulses or model.narrowband or model.ripple or model.dropouts
    return not (rescaled or disturbed or model.pulses_per_row > 1)
