"""Gaussian components in the Fourier domain, where a turn's periodicity costs nothing."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastjit.model.components import Component, columns, require

_NODES = 96
_NARROWEST = 2e-6


def harmonics_of(components: Sequence[Component]) -> NDArray[np.int64]:
    """The harmonics, from 0, in which components have any power."""
    narrowest = min(part.mean_width for part in components)
    require(narrowest >= _NARROWEST, "width", narrowest, f"{_NARROWEST} cycles or more for a prediction")
    return np.arange(int(1.2 / max(columns(components)[1].min(), _NARROWEST)) + 2)


def mean_spectrum(components: Sequence[Component], k: NDArray[np.int64]) -> NDArray[np.complex128]:
    """∫u(φ) exp(−2πikφ) dφ at harmonics k, for the mean u of infinitely many pulses."""
    return np.sum([_spectrum(part, part.mean_width, k) for part in components], axis=0)


def projection_series(part: Component, probe: NDArray[np.complex128], k: NDArray[np.int64]) -> NDArray[np.float64]:
    """∫c(φ − f w z) probe(φ) dφ as a series in the orthonormal Hermite polynomials of the unit deviate z.

    `probe` is a spectrum at harmonics k. Term 0 is the mean, and the squares of the rest sum to the variance.
    """
    nodes, transform = _hermite_transform()
    shifts = np.exp(-2j * np.pi * np.outer(nodes * part.jitter * part.width, k))
    return transform @ (shifts @ (np.where(k > 0, 2, 1) * _spectrum(part, part.width, k) * probe.conj())).real


def _spectrum(part: Component, width: float, k: NDArray[np.int64]) -> NDArray[np.complex128]:
    area = np.sqrt(2 * np.pi) * part.amplitude * part.width
    return area * np.exp(-2 * (np.pi * k * width) ** 2 - 2j * np.pi * k * part.phase)


@functools.cache
def _hermite_transform() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gauss–Hermite nodes, and the (order, node) matrix from values there to a series, by Golub and Welsch."""
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, _NODES)), -1))
    return nodes, vectors * vectors[0]
