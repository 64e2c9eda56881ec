"""The ripple that was fitted, as it is subtracted from rows and from groups of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.patterns import Pattern


@dataclass(frozen=True)
class Ripple:
    """Row r, before its drift is taken out, holds the sum over lines of Re(amplitude[r] exp(2πi cycles φ))."""

    cycles: NDArray[np.float64]  # (line,), in the span of the bins, over which φ runs from 0 to 1
    amplitude: NDArray[np.complex64]  # (row, line), in the band sum
    #: (subband, shape): the multiples of `GroupRipple.shapes` in each subband, which has its own strength and,
    #: once it is dedispersed, its own phase. None with one subband.
    subband_gains: NDArray[np.float64] | None = None

    def pattern(self, bins: int) -> Pattern:
        waves = np.exp(2j * np.pi * np.outer(self.cycles, np.arange(bins) / bins))
        shapes = np.concatenate([waves.real, -waves.imag]).astype(np.float32)
        return Pattern(shapes, np.column_stack([self.amplitude.real, self.amplitude.imag]))

    def in_groups(self, rows: NDArray[np.int64], weight: NDArray[Any], delay: NDArray[np.float64]) -> GroupRipple:
        """For weighted means of (group, row) rows, out of each of which a `delay` in cycles was taken."""
        total = weight.sum(axis=1, keepdims=True)
        share = np.where(total > 0, weight, 1) / np.where(total > 0, total, weight.shape[1])
        mean_delay = np.sum(share * delay, axis=1)
        turned = np.exp(2j * np.pi * self.cycles * (delay - mean_delay[:, None])[..., None])
        amplitude = np.sum(share[..., None] * turned * self.amplitude[rows], axis=1)
        return GroupRipple(self.cycles, amplitude, mean_delay, self.subband_gains)


@dataclass(frozen=True)
class GroupRipple:
    cycles: NDArray[np.float64]  # (line,)
    amplitude: NDArray[np.complex128]  # (group, line), in the band sum
    delay: NDArray[np.float64]  # (group,): the drift that was taken out, in cycles
    subband_gains: NDArray[np.float64] | None = None

    def shapes(self, bins: int) -> NDArray[np.float64]:
        """(group, 2 × line, bin): each line as the band sum has it, and a quarter of its cycle later."""
        place = np.arange(bins) + bins * self.delay[:, None, None]
        place = (place + 0.5) % bins - 0.5  # a row's last bin is not followed by more of its wave, but by its first
        waves = self.amplitude[..., None] * np.exp(2j * np.pi * self.cycles[:, None] * place / bins)
        return np.concatenate([waves.real, waves.imag], axis=1)

    def subtract_from(self, profiles: NDArray[np.float32]) -> None:
        """Change aligned (group, subband, bin) profiles in place."""
        assert self.subband_gains is not None
        profiles -= self.subband_gains @ self.shapes(profiles.shape[-1])
