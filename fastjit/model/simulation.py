"""Drawing an observation of a model. The same seed gives the same samples, however they are asked for."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.model.components import gaussian, mean_profile, require
from fastjit.model.model import Model

#: Rows and channels that share one stream of random numbers.
NOISE_TILE = 16, 64
_PAIRS = 2**15  # of deviates at a time, so that they stay in cache
_EDGE = 0.02  # of the band: the scale on which the pulsar fades outside the usable part


@dataclass(frozen=True)
class Simulation:
    """What was drawn for each pulse, from row `first` on."""

    model: Model
    seed: int
    pulse_number: NDArray[np.int64]  # (row,)
    amplitude: NDArray[np.float64]  # (row, component)
    phase: NDArray[np.float64]  # (row, component): each centre in cycles, drift included
    first: int = 0

    @classmethod
    def draw(cls, model: Model, seed: int) -> Simulation:
        require(seed >= 0, "seed", seed, "0 or more")
        gaps, heights, phases = (np.random.default_rng([seed, stream]) for stream in range(3))
        number = np.arange(model.pulses)
        if model.block_pulses:
            block = ((number + 0.5) / model.block_pulses).astype(np.int64)
            number = number + np.concatenate([[0], np.cumsum(1 + gaps.poisson(model.gap_pulses - 1, block[-1]))])[block]
        centre, width, height, modulation, jitter = np.array([dataclasses.astuple(part) for part in model.components]).T
        spread, shape = np.sqrt(np.log1p(modulation**2)), (model.pulses, len(centre))
        amplitude = height * np.exp(spread * heights.standard_normal(shape) - spread**2 / 2)
        phase = centre + jitter * width * phases.standard_normal(shape) + model.drift * number[:, None]
        return cls(model, seed, number, amplitude, phase)

    def section(self, rows: slice) -> Simulation:
        own = self._own(rows)
        return Simulation(
            self.model, self.seed, self.pulse_number[own], self.amplitude[own], self.phase[own], rows.start
        )

    @property
    def frequency(self) -> NDArray[np.float64]:
        """(channel,) centres in MHz."""
        low, high = self.model.band
        return low + (np.arange(self.model.channels) + 0.5) * (high - low) / self.model.channels

    @property
    def gain(self) -> NDArray[np.float64]:
        """(channel,): how much of the pulsar each channel shows."""
        low, high = self.model.usable_band or self.model.band
        outside = np.maximum(np.maximum(low - self.frequency, self.frequency - high), 0)
        return np.exp(-outside / (_EDGE * np.ptp(self.model.band)))

    @property
    def noise(self) -> float:
        """The rms in one bin of one channel."""
        peak = mean_profile(self.model.components, 4096).max()
        return float(peak * self.gain.mean() * np.sqrt(self.model.channels) / self.model.snr)

    def pulses(self, rows: slice, delay: NDArray[np.float64]) -> NDArray[np.float64]:
        """Noiseless (row, delay, bin) pulses, made later by each of the delays in cycles."""
        own = self._own(rows)
        parts = [
            self.amplitude[own, index, None, None]
            * gaussian(self.model.bins, self.phase[own, index, None] + delay, part.width)
            for index, part in enumerate(self.model.components)
        ]
        return np.sum(parts, axis=0)

    def unit_noise(self, row: int, channel: int, out: NDArray[np.float32]) -> None:
        """Fill contiguous (row, channel, bin) with the noise of the tile that starts here.

        Box and Muller's method runs on NumPy's vector units, several times faster than its ziggurat.
        """
        bits, flat = np.random.SFC64([self.seed, 3, row, channel]), out.reshape(-1)
        for first in range(0, len(flat), 2 * _PAIRS):
            values = flat[first : first + 2 * _PAIRS]
            pairs = (len(values) + 1) // 2
            radius, angle = bits.random_raw(pairs).view(np.int32).reshape(2, pairs).astype(np.float32)
            radius = np.sqrt(-2 * np.log((abs(radius) + 0.5) * 2.0**-31))  # reaches 6.7 σ
            angle *= np.pi * 2.0**-31
            np.multiply(radius, np.cos(angle), out=values[:pairs])
            np.multiply(radius[: len(values) - pairs], np.sin(angle[: len(values) - pairs]), out=values[pairs:])

    def _own(self, rows: slice) -> slice:
        return slice(rows.start - self.first, rows.stop - self.first)
