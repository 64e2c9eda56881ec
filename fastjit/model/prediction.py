"""The TOA error that a model implies."""

import numpy as np

from fastjit.model.components import Component


def exact_jitter(components: tuple[Component, ...]) -> float:
    """The large-N limit of σ_τ √N in cycles: the rms of one pulse's projection on the mean profile's slope.

    No expansion in the jitter parameter is made; each component's phase is integrated by quadrature.
    """
    phase, width, height, modulation, jitter = np.array(
        [(c.phase, c.width, c.amplitude, c.modulation, c.jitter) for c in components]
    ).T
    k = np.arange(1, int(1.5 / width.min()) + 2)
    shapes = (height * width)[:, None] * np.exp(
        -2 * (np.pi * k * width[:, None]) ** 2 - 2j * np.pi * k * phase[:, None]
    )
    mean = (shapes * np.exp(-2 * (np.pi * k * (jitter * width)[:, None]) ** 2)).sum(axis=0)
    slope = 2j * np.pi * k * mean
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    weights /= weights.sum()
    variance = 0.0
    for shape, spread, index in zip(shapes, jitter * width, modulation, strict=True):
        projection = (np.exp(-2j * np.pi * np.outer(nodes * spread, k)) @ (shape * slope.conj())).real
        variance += (1 + index**2) * (weights @ projection**2) - (weights @ projection) ** 2
    return float(np.sqrt(max(variance, 0)) / np.sum(abs(slope) ** 2))
