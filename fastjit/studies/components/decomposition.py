"""Principal components of what is left of the pulses once their brightness is fitted.

Everything is done on an orthonormal Fourier basis without harmonic 0, whose estimated baseline would
add a false, flat component.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise
from fastjit.reducers.covariance import Covariance
from fastjit.reducers.tiny import TINY
from fastjit.results.estimate import Unsupported
from fastjit.studies.components.noise_edge import noise_edge
from fastjit.wording import counted

KEPT_COMPONENTS = 16  # each costs a stored score for every row
_FEWEST_HARMONICS = 256  # which cost little
MOST_HARMONICS = 1024  # the covariance of more would be slow to sum and to decompose
_BAND = 32  # harmonics that are averaged to judge whether they hold more than noise
_LEAST_RISE = 0.02  # of the floor, which is never perfectly flat
_RISE_SIGMA = 5  # which noise does not reach in any band
_MARGIN = 1.5  # takes in the tail that fades below the noise
_FEWEST_ROWS = 3  # two differ in only one way
_ROUNDING = 1e-11  # of the profiles' power: the variance that float32 leaves where there is no noise
_DRIFT_SIGMA = 3  # a component must exceed what a drift that is so far wrong would make


@dataclass(frozen=True)
class PrincipalComponents:
    components: NDArray[np.float64]  #: (component, bin), each with a sum of squares of 1
    variances: NDArray[np.float64]  #: (component,), falling; white noise of rms σ gives about σ²
    noise_edge: float  #: the largest variance that noise alone should give
    significant: int | Unsupported  #: how many variances, kept or not, lie above it
    projector: NDArray[np.float64]  # (feature, component)
    centre: NDArray[np.float64]  # (component,)

    def scores(self, profiles: NDArray[Any]) -> NDArray[np.float64]:
        """The dot products, (row, component), of the residuals of aligned (row, bin) profiles."""
        return features(profiles, len(self.projector) // 2) @ self.projector - self.centre


def features(profiles: NDArray[Any], harmonics: int) -> NDArray[Any]:
    """The (..., 2 · harmonics) coefficients of profiles: real and imaginary parts in turn."""
    spectra = np.ascontiguousarray(scipy.fft.rfft(profiles)[..., 1 : harmonics + 1])
    return spectra.view(spectra.real.dtype) * (2 / profiles.shape[-1]) ** 0.5


def harmonics_needed(power: NDArray[np.float64], rows: int, bins: int) -> int:
    """How many harmonics hold anything but a flat floor of noise, from the mean (harmonic,) power of some rows."""
    available = (bins - 1) // 2
    if available <= _FEWEST_HARMONICS:
        return available
    bands = available // _BAND
    levels = power[1 : 1 + bands * _BAND].reshape(bands, _BAND).mean(axis=1)
    top_quarter = levels[-bands // 4 :]
    floor = np.median(top_quarter)
    raised = np.flatnonzero(levels > floor * (1 + _LEAST_RISE + _RISE_SIGMA / np.sqrt(_BAND * rows)))
    highest = _BAND * (raised.max(initial=0) + 1)
    return int(np.clip(_MARGIN * highest, _FEWEST_HARMONICS, available))


def find_components(
    moments: Covariance,
    bins: int,
    noise: Noise,
    variance: float,
    row_variances: NDArray[np.float64],
    misalignment: float,
) -> PrincipalComponents:
    """Decompose the covariance of `features`.

    `variance` is the mean noise variance of a bin, and `row_variances` a sample of the rows' own.
    `misalignment` is the rms shift, in cycles, that the error of the drift may have left.
    """
    size = len(moments.mean)
    count = moments.count
    if count < _FEWEST_ROWS:
        reason = Unsupported(f"with {counted(count, 'row')} there are too few for principal components")
        return PrincipalComponents(np.empty((0, bins)), np.empty(0), np.nan, reason, np.empty((size, 0)), np.empty(0))

    covariance = moments.matrix
    mean = moments.mean
    brightness = _BrightnessFit.of(mean, covariance)
    variances, vectors = _eigenpairs(brightness.residual_covariance(covariance), rank=min(count, size) - 1)

    edge = noise_edge(count - 1, size // 2, row_variances, noise) * variance
    edge = max(edge, _ROUNDING * (mean @ mean + np.trace(covariance)))
    raised = variances[variances > edge]
    from_drift = misalignment**2 * _shift_variance(vectors[:, variances > edge], brightness, mean, covariance)
    # The drift's error comes from the real variations, so it cannot outweigh them, nor make the first component.
    from_drift = np.minimum(from_drift, raised.sum() / count)
    from_drift[:1] = 0
    significant = int(np.sum(raised > edge + _DRIFT_SIGMA**2 * from_drift))

    vectors = vectors[:, :KEPT_COMPONENTS]
    components = _profiles(vectors.T, bins)
    signs = peak_signs(components)
    projector = brightness.projector(vectors) * signs
    return PrincipalComponents(
        components=components * signs[:, None],
        variances=variances[:KEPT_COMPONENTS],
        noise_edge=edge,
        significant=significant,
        projector=projector,
        centre=mean @ projector,
    )


def peak_signs(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sign of the largest value of each (vector, bin) row, which fixes the sign that an eigenvector lacks."""
    return np.sign(vectors[np.arange(len(vectors)), abs(vectors).argmax(axis=1)])


@dataclass(frozen=True)
class _BrightnessFit:
    """The residual of features p is p − (p·u) g. That takes out exactly one dimension, even if the mean is noisy."""

    direction: NDArray[np.float64]  # u: the mean, as a unit vector
    shape: NDArray[np.float64]  # g: what best predicts p from its brightness p·u

    @classmethod
    def of(cls, mean: NDArray[np.float64], covariance: NDArray[np.float64]) -> _BrightnessFit:
        direction = mean / max(float(np.linalg.norm(mean)), TINY)
        shape = covariance @ direction + mean * (mean @ direction)
        return cls(direction, shape / max(float(shape @ direction), TINY))

    def residual_covariance(self, covariance: NDArray[np.float64]) -> NDArray[np.float64]:
        along = covariance @ self.direction
        along -= self.shape * (along @ self.direction) / 2
        return covariance - np.outer(self.shape, along) - np.outer(along, self.shape)

    def projector(self, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        """Columns that give, from the features themselves, their residual's dot products with these columns."""
        return vectors - np.outer(self.direction, self.shape @ vectors)


def _shift_variance(
    vectors: NDArray[np.float64], brightness: _BrightnessFit, mean: NDArray[np.float64], covariance: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The variance along each (feature, component) column that shifts of the pulses add, for each cycle² of them."""
    slopes = _derivative(brightness.projector(vectors).T)
    return np.sum(slopes @ covariance * slopes, axis=1) + (slopes @ mean) ** 2


def _derivative(coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
    """By phase, of (..., feature) coefficients."""
    spectra = np.ascontiguousarray(coefficients).view(np.complex128)
    harmonic = np.arange(1, spectra.shape[-1] + 1)
    return (spectra * 2j * np.pi * harmonic).view(np.float64)


def _profiles(coefficients: NDArray[np.float64], bins: int) -> NDArray[np.float64]:
    """The inverse of `features`, for (profile, feature) coefficients."""
    spectra = np.ascontiguousarray(coefficients).view(np.complex128)
    from_harmonic_0 = np.pad(spectra, ((0, 0), (1, 0)))
    return np.fft.irfft(from_harmonic_0, bins) * (bins / 2) ** 0.5


def _eigenpairs(matrix: NDArray[np.float64], rank: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The `rank` largest eigenvalues of a covariance, falling, and their vectors as columns."""
    if rank < len(matrix) // 2:  # few pulses: a thin factor is much quicker to decompose
        triangle, order, _, _ = scipy.linalg.lapack.dpstrf(matrix, lower=True, tol=0.0)
        factor = np.zeros((len(matrix), rank))
        positive = np.diag(triangle)[:rank] > 0
        factor[order - 1] = np.tril(triangle[:, :rank]) * positive
        vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
        return roots**2, vectors
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1][:rank], 0), vectors[:, ::-1][:, :rank]
