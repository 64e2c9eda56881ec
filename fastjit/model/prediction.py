"""The TOA error that varying components imply: the paper's first-order formulas, and the exact one.

Each error is a standard deviation in cycles, for the mean of `pulses` independent pulses.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.model.components import Component, columns, require


class Overlaps(NamedTuple):
    """Each is (component,), and u is the sum of the components c."""

    gamma: NDArray[np.float64]  #: Γ = ∫c′u′ dφ, the weight of a component's phase in the TOA
    delta: NDArray[np.float64]  #: Δ = −∫c u′ dφ, positive for a component that makes the TOA late when it is bright


def gaussian_overlaps(components: Sequence[Component]) -> Overlaps:
    """Γ and Δ in closed form, with the overlaps across the end of the turn."""
    phase, width, height, _, _ = columns(components)
    apart = (phase[:, None] - phase + 0.5) % 1 - 0.5 + np.arange(-5, 6)[:, None, None]
    square = width[:, None] ** 2 + width**2
    weight = np.sqrt(2 * np.pi) * np.outer(height * width, height * width) * np.exp(-(apart**2) / (2 * square))
    weight /= square**1.5
    return Overlaps((weight * (1 - apart**2 / square)).sum(axis=(0, 2)), (weight * apart).sum(axis=(0, 2)))


def two_component_overlaps(separation: float, width: float, amplitude: float = 1.0) -> Overlaps:
    """Γ and Δ of two like Gaussians, the first of which is later by `separation`."""
    scale, reach = np.sqrt(np.pi) * amplitude**2 / (2 * width), np.exp(-((separation / width) ** 2) / 4)
    gamma = scale * (1 + (1 - (separation / width) ** 2 / 2) * reach)
    return Overlaps(np.array([gamma, gamma]), scale * separation * reach * np.array([1, -1]))


def component_toa_shift(overlaps: Overlaps, amplitude_offsets: ArrayLike, phase_offsets: ArrayLike) -> Any:
    """The first-order δτ, shape (...), of profiles whose pulses have (..., pulse, component) offsets b and ψ."""
    b, psi = np.asarray(amplitude_offsets), np.asarray(phase_offsets)
    return np.mean((psi + b * psi) * overlaps.gamma + b * overlaps.delta, axis=-2).sum(axis=-1) / overlaps.gamma.sum()


def jitter_from_overlaps(overlaps: Overlaps, modulation: ArrayLike, phase_rms: ArrayLike, pulses: float = 1) -> float:
    """The paper's variance formula for components of any shape, given each one's m and its rms ψ in cycles."""
    square = np.square(modulation)
    variance = np.sum((1 + square) * np.square(phase_rms) * overlaps.gamma**2 + square * overlaps.delta**2)
    return _averaged(np.sqrt(variance) / overlaps.gamma.sum(), pulses)


def first_order_jitter(components: Sequence[Component], pulses: float = 1) -> float:
    """The paper's variance formula for Gaussian components. It ignores how jitter broadens the template."""
    _, width, _, modulation, jitter = columns(components)
    return jitter_from_overlaps(gaussian_overlaps(components), modulation, jitter * width, pulses)


def one_component_jitter(modulation: float, phase_rms: float, pulses: float = 1) -> float:
    """√((1 + m²) ⟨ψ²⟩ / N), for a component of any shape."""
    return _averaged(np.hypot(1, modulation) * phase_rms, pulses)


def two_component_jitter(separation: float, width: float, modulation: float, jitter: float, pulses: float = 1) -> float:
    """The variance formula for two like Gaussians. Amplitude changes alone do most harm at 2.04 widths apart."""
    return jitter_from_overlaps(two_component_overlaps(separation, width), modulation, jitter * width, pulses)


def separated_jitter(components: Sequence[Component], pulses: float = 1) -> float:
    """The variance formula for Gaussians that do not overlap; for n like ones it is √((1 + m²) f² w² / N n)."""
    _, width, height, modulation, jitter = columns(components)
    return _averaged(np.sqrt(np.sum(height**4 * (1 + modulation**2) * jitter**2)) / np.sum(height**2 / width), pulses)


def exact_jitter(components: Sequence[Component], pulses: float = 1) -> float:
    """The rms of one pulse's projection on the mean profile's slope, over √N. It holds for large N and any f."""
    phase, width, height, modulation, jitter = columns(components)
    variance = exact_variance(phase, width * np.hypot(1, jitter), height * width, modulation**2, (jitter * width) ** 2)
    return _averaged(np.sqrt(variance), pulses)


def exact_variance(*parameters: NDArray[np.float64]) -> float:
    """`exact_jitter` squared, from each component's phase, broadened width, area, m² and ⟨ψ²⟩.

    A component's overlaps with two parts of the template share its ψ, so their mean product is a bivariate Gaussian.
    """
    phase, broadened, area, square_modulation, shared = parameters
    turns = np.arange(-(reach := int(0.5 + 10 * broadened.max())), reach + 1)[:, None]
    apart = (((phase[:, None] - phase + 0.5) % 1 - 0.5)[:, None] + turns).reshape(len(phase), -1)
    spread = np.tile(broadened[:, None] ** 2 + broadened**2, len(turns))
    weight = np.tile(np.outer(area, area), len(turns))
    overlap = weight * np.exp(-(apart**2) / (2 * spread)) / np.sqrt(spread)
    mean, sharpness = np.sum(overlap * apart / spread, axis=1), np.sum(overlap * (spread - apart**2) / spread**2)

    x, y, xx, yy, xy = apart[..., None], apart[:, None], spread[..., None], spread[:, None], shared[:, None, None]
    determinant = xx * yy - xy**2
    along_x, along_y = (yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant
    density = np.exp(-(x * along_x + y * along_y) / 2) / np.sqrt(determinant)
    products = weight[..., None] * weight[:, None] * density * (along_x * along_y + xy / determinant)
    variance = (1 + square_modulation) @ products.sum(axis=(1, 2)) - mean @ mean
    return float(variance / sharpness**2) if variance > 1e-13 * abs(products).sum() else 0.0  # else it is rounding


def _averaged(per_pulse: Any, pulses: float) -> float:
    require(pulses > 0, "pulses", pulses, "a positive number")
    return float(per_pulse / np.sqrt(pulses))
