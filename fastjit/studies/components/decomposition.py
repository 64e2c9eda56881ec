"""Principal components of what is left of the pulses once their brightness is fitted.

Everything is done on an orthonormal Fourier basis without harmonic 0, whose estimated baseline would
add a false, flat component.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise
from fastjit.reducers.covariance import Covariance
from fastjit.results.estimate import Unsupported
from fastjit.wording import counted

KEPT_COMPONENTS = 16
_FEWEST_HARMONICS = 256  # which cost little
MOST_HARMONICS = 1024  # the covariance of more would be slow to sum and to decompose
_BAND = 32  # harmonics that are averaged to judge whether they hold more than noise
_LEAST_RISE = 0.02  # of the floor, which is never perfectly flat
_RISE_SIGMA = 5
_MARGIN = 1.5  # takes in the tail that fades below the noise
_TRACY_WIDOM = 3.27  # noise exceeds this many of its scale lengths once in 1000 observations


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
    levels = power[1 : 1 + available // _BAND * _BAND].reshape(-1, _BAND).mean(axis=1)
    floor = np.median(levels[-len(levels) // 4 :])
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
    size, count = len(moments.mean), moments.count
    rank = min(count - 1, size - 1)
    if count < 3:
        nothing = np.empty((size, 0))
        reason = Unsupported(f"with {counted(count, 'row')} there are too few for principal components")
        return PrincipalComponents(np.empty((0, bins)), np.empty(0), np.nan, reason, nothing, np.empty(0))

    # The residual is p − (p·u) g, where g is the shape that best predicts p from its brightness p·u.
    # That takes out exactly one dimension, even if the mean u is noisy.
    covariance, mean = moments.matrix, moments.mean
    unit = mean / max(float(np.linalg.norm(mean)), 1e-300)
    along = covariance @ unit
    shape = along + mean * (mean @ unit)
    shape /= max(float(shape @ unit), 1e-300)
    along -= shape * (along @ unit) / 2
    variances, vectors = _eigenpairs(covariance - np.outer(shape, along) - np.outer(along, shape), rank)

    edge = _noise_edge(count - 1, np.repeat(noise.colour[1 : size // 2 + 1], 2), row_variances, noise) * variance
    edge = max(edge, 1e-11 * (mean @ mean + np.trace(covariance)))  # float32 rounding, where there is no noise
    # A drift that is wrong by 3σ shifts the pulses, and that adds variance along their derivative.
    candidates = vectors[:, variances > edge]
    slopes = (candidates.T.copy().view(np.complex128) * 2j * np.pi * np.arange(1, size // 2 + 1)).view(np.float64)
    slopes -= np.outer(
        shape @ candidates, (unit.view(np.complex128) * 2j * np.pi * np.arange(1, size // 2 + 1)).view(np.float64)
    )
    allowance = (3 * misalignment) ** 2 * (np.sum(slopes @ covariance * slopes, axis=1) + (slopes @ mean) ** 2)
    # That error comes from the real variations, so it cannot outweigh them, nor make the first component.
    raised = variances[: len(slopes)]
    allowance = np.minimum(allowance, 9 * raised.sum() / count) * (np.arange(len(raised)) > 0)
    significant = int(np.sum(raised > edge + allowance))

    vectors = vectors[:, :KEPT_COMPONENTS]
    spectra = np.pad(vectors.T.copy().view(np.complex128), ((0, 0), (1, 0)))
    components = np.fft.irfft(spectra, bins) * (bins / 2) ** 0.5
    sign = np.sign(np.take_along_axis(components, abs(components).argmax(axis=1)[:, None], axis=1))
    projector = (vectors - np.outer(unit, shape @ vectors)) * sign.T
    return PrincipalComponents(
        components * sign, variances[:KEPT_COMPONENTS], edge, significant, projector, mean @ projector
    )


def _eigenpairs(matrix: NDArray[np.float64], rank: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The `rank` largest eigenvalues of a covariance, falling, and their vectors as columns."""
    if rank < len(matrix) // 2:  # few pulses: a thin factor is much quicker to decompose
        triangle, order, _, _ = scipy.linalg.lapack.dpstrf(matrix, lower=True, tol=0.0)
        factor = np.zeros((len(matrix), rank))
        factor[order - 1] = np.tril(triangle[:, :rank]) * (np.diag(triangle)[:rank] > 0)
        vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
        return roots**2, vectors
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1][:rank], 0), vectors[:, ::-1][:, :rank]


def _noise_edge(freedom: int, colour: NDArray[np.float64], row_variances: NDArray[np.float64], noise: Noise) -> float:
    """The Marchenko–Pastur edge for unit variance, raised by its chance scatter and by uneven noise."""
    size, window = len(colour), int(noise.window.mask.sum())
    roots = np.sqrt([freedom, size])
    edge = _spectral_edge(colour, size / freedom)
    if row_variances.std() > 1.5 * np.sqrt(2 / window) * row_variances.mean():
        relative = np.minimum(row_variances, 4 * np.median(row_variances)) / row_variances.mean()
        if relative.any():
            edge *= max(1.0, _spectral_edge(relative, freedom / size) / (1 + roots[0] / roots[1]) ** 2)
    scatter = _TRACY_WIDOM * np.cbrt((1 / roots).sum()) / roots.sum()
    return float(edge * (1 + np.hypot(scatter, 3 * np.sqrt(2 / (window * freedom)))))


def _spectral_edge(population: NDArray[np.float64], aspect: float) -> float:
    """The top of a sample covariance's eigenvalues, for these true ones and this ratio of features to rows."""
    probe = population.max() * (1 + np.geomspace(1e-4, 10, 200) * np.sqrt(aspect))
    return float(np.min(probe * (1 + aspect * np.mean(population / (probe[:, None] - population), axis=1))))
