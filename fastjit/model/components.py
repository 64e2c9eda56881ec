"""The paper's pulsar: Gaussian components that vary in amplitude and phase from pulse to pulse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError


def require(condition: bool, name: str, value: object, expected: str) -> None:
    if not condition:
        raise InputError(f"{name} is {value!r}; give {expected}.")


@dataclass(frozen=True)
class Component:
    """amplitude · exp(−(φ − phase)² / 2 width²), with phases in cycles."""

    phase: float
    width: float  #: rms width w of a single pulse
    amplitude: float = 1.0  #: mean over pulses
    modulation: float = 0.0  #: m, the rms of the log-normal amplitude over its mean
    jitter: float = 0.0  #: f, the rms of the phase over the width
    spectral_index: float = 0.0  #: amplitude ∝ (ν / ν₀)^this, with ν₀ the band's centre
    width_index: float = 0.0  #: width ∝ (ν / ν₀)^this
    phase_slope: float = 0.0  #: the phase gains this · ln(ν / ν₀) cycles

    def __post_init__(self) -> None:
        require(math.isfinite(self.phase), "phase", self.phase, "a number of cycles")
        require(0 < self.width <= 0.5, "width", self.width, "an rms width above 0 and up to 0.5 cycles")
        require(1e-60 < self.amplitude < 1e60, "amplitude", self.amplitude, "a positive number, below 1e60")
        require(0 <= self.modulation <= 100, "modulation", self.modulation, "0 to 100")
        require(0 <= self.jitter <= 100, "jitter", self.jitter, "0 to 100")
        for name in ("spectral_index", "width_index", "phase_slope"):
            require(abs(getattr(self, name)) <= 20, name, getattr(self, name), "-20 to 20")

    @property
    def mean_width(self) -> float:
        """The rms width once jitter has broadened it."""
        return self.width * math.hypot(1, self.jitter)


def columns(components: Sequence[Component]) -> NDArray[np.float64]:
    """(5, component): phase, width, amplitude, modulation and jitter."""
    require(len(components) > 0, "components", components, "at least one")
    return np.array([(c.phase, c.width, c.amplitude, c.modulation, c.jitter) for c in components], np.float64).T


def gaussian(bins: int, centre: NDArray[np.float64], width: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """(..., bin) periodic Gaussians of unit height, sampled at phases i / bins, for centres of shape (...)."""
    distance = (np.arange(bins) / bins - np.asarray(centre)[..., None] + 0.5) % 1 - 0.5
    turns = int(0.5 + 6.5 * np.max(width))  # further turns add less than 1e-9
    return np.sum(
        [np.exp(-0.5 * np.minimum(((distance + turn) / width) ** 2, 200)) for turn in range(-turns, turns + 1)], axis=0
    )


def mean_profile(components: Sequence[Component], bins: int) -> NDArray[np.float64]:
    """The (bin,) average of infinitely many pulses."""
    shapes = [
        part.amplitude * part.width / part.mean_width * gaussian(bins, np.array(part.phase), part.mean_width)
        for part in components
    ]
    return np.sum(shapes, axis=0)
