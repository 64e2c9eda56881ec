"""A simulation as an observation, whose samples are drawn when they are read."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.cube import Calibration, Cube, Shape, cut, length, reused_buffer, within
from fastjit.formats.observation import SECONDS_PER_DAY, Header, Observation, Rows, dispersion_delay
from fastjit.model.simulation import NOISE_TILE, Simulation

_FULL_SCALE = 32000
_NOISE_REACH = 7  # σ, beyond any deviate


@dataclass
class SimulatedCube(Cube):
    """Int16 samples with a scale for each profile, as a telescope's backend gives them."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    simulation: Simulation
    delay: NDArray[np.float64] | None  # (channel,) in cycles, or None if dedispersed

    @property
    def stored(self) -> bool:
        return False

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        samples = reused_buffer("simulated", (length(rows), length(channels), self.shape.bins), np.int16)
        for part in itertools.product(cut(rows, NOISE_TILE[0]), cut(channels, NOISE_TILE[1])):
            self._draw(*part, samples[within(part[0], rows), within(part[1], channels)])
        return samples

    def calibration(self, rows: slice) -> Calibration:
        scale = self._scale(rows, slice(None))[:, None]
        return Calibration(scale, np.zeros(scale.shape), np.ones(scale[:, 0].shape))

    def section(self, rows: slice) -> SimulatedCube:
        return dataclasses.replace(self, simulation=self.simulation.section(rows))

    def fingerprint(self) -> str:
        return repr((self.simulation.model, self.simulation.seed, np.__version__))

    @functools.cached_property
    def _levels(self) -> tuple[NDArray[np.float64], float]:
        return self.simulation.gain, self.simulation.noise

    def _scale(self, rows: slice, channels: slice) -> NDArray[np.float64]:
        gain, noise = self._levels
        widths = np.array([part.width for part in self.simulation.model.components])
        highest = self.simulation.section(rows).amplitude @ (1 + 2.6 * widths)  # with the wrapped tails
        return (highest[:, None] * gain[channels] + _NOISE_REACH * noise + 1e-300) / _FULL_SCALE

    def _draw(self, rows: slice, channels: slice, out: NDArray[np.int16]) -> None:
        """Draw part of one tile of noise, and the pulses in it."""
        tile = [
            slice(start := span.start - span.start % step, min(start + step, size))
            for span, step, size in zip((rows, channels), NOISE_TILE, self.shape[::2], strict=True)
        ]
        unit = reused_buffer("noise", (*map(length, tile), self.shape.bins), np.float32)
        self.simulation.unit_noise(tile[0].start, tile[1].start, unit)
        unit = unit[within(rows, tile[0]), within(channels, tile[1])]
        (gain, noise), scale = self._levels, self._scale(rows, channels)
        pulses = self.simulation.pulses(rows, np.zeros(1) if self.delay is None else self.delay[channels])
        pulses = np.where(pulses > 1e-12 * pulses.max(), pulses, 0).astype(np.float32)  # denormals are slow
        noise_steps, pulse_steps = ((level / scale).astype(np.float32)[..., None] for level in (noise, gain[channels]))
        for row, values in enumerate(unit):  # a row at a time stays in cache
            values *= noise_steps[row]
            values += pulses[row] * pulse_steps[row]
            np.rint(values, out=out[row], casting="unsafe")


def open_simulation(simulation: Simulation) -> Observation:
    model, frequency = simulation.model, simulation.frequency
    centre = sum(model.band) / 2
    delay = None if model.dedispersed else dispersion_delay(model.dm, frequency, centre) / model.period
    cube = SimulatedCube(
        model.source, Shape(model.pulses, 1, model.channels, model.bins), np.dtype(np.int16), simulation, delay
    )
    header = Header(
        source=model.source,
        telescope=model.telescope,
        dm=model.dm,
        dm_removed=model.dm if model.dedispersed else 0.0,
        reference_frequency=centre,
        channel_width=(model.band[1] - model.band[0]) / model.channels,
    )
    period = np.full(model.pulses, model.period)
    days, seconds = np.divmod(simulation.pulse_number * model.period, SECONDS_PER_DAY)
    return Observation(
        cube, header, Rows(simulation.pulse_number, period, period, model.start_mjd + days, seconds), frequency
    )
