"""The paper's equations for shot noise, ACF widths, correlated TOAs and principal components."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def shot_voltage(rate: ArrayLike, response: ArrayLike, seed: int = 0) -> NDArray[np.complex128]:
    """Draw a (..., time) baseband voltage: Poisson shots, each the (time,) `response` at a random carrier phase.

    `rate` is the mean number of shots in each sample, and time wraps round. The response is that of the
    receiver to one shot, which is the bandpass's own wherever shots are much shorter than a sample.
    """
    random = np.random.default_rng(seed)
    counts = random.poisson(np.asarray(rate, np.float64))
    sample = np.repeat(np.arange(counts.size), counts.ravel())
    angle = random.uniform(0, 2 * np.pi, len(sample))
    shots = np.bincount(sample, np.cos(angle), counts.size) + 1j * np.bincount(sample, np.sin(angle), counts.size)
    return _convolve(shots.reshape(counts.shape), response)


def shot_envelope(rate: ArrayLike, response: ArrayLike) -> NDArray[np.float64]:
    """A(t), the mean intensity of `shot_voltage`, by Campbell's theorem."""
    return _convolve(rate, np.abs(response) ** 2).real


def self_noise_variance(rate: ArrayLike, response: ArrayLike) -> NDArray[np.float64]:
    """The variance of M(t) in I = A · M. It falls to 1, as for χ² of two degrees, when the shots overlap."""
    return 1 + _convolve(rate, np.abs(response) ** 4).real / shot_envelope(rate, response) ** 2


def acf_widths(width: ArrayLike, jitter: ArrayLike) -> tuple[Any, Any]:
    """The rms widths of the single-pulse and the average-profile ACF of one component."""
    single = np.sqrt(2) * np.asarray(width)
    return single, single * np.hypot(1, jitter)


def jitter_parameter(single_width: ArrayLike, average_width: ArrayLike) -> Any:
    """f̂ = √(W_avg² / W_sp² − 1); NaN where the average is the narrower."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.square(np.divide(average_width, single_width)) - 1)


def toa_covariance(errors: ArrayLike, efac: float = 1.0, equad: float = 0.0, ecorr: float = 0.0) -> NDArray[np.float64]:
    """The (..., channel, channel) covariance of simultaneous TOAs with (..., channel) radiometer errors.

    TOAs at different times are independent. EFAC multiplies EQUAD, as in the paper.
    """
    white = efac**2 * (np.square(errors) + equad**2)
    return white[..., None] * np.eye(white.shape[-1]) + ecorr**2


def principal_components(residuals: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The SVD of (profile, bin) residuals, as they are.

    Returns the (component, bin) components v with ∫v² dφ = 1, their falling (component,) variances, and
    the (profile, component) dot products x, such that x @ v gives back the residuals.
    """
    values = np.atleast_2d(np.asarray(residuals, np.float64))
    profiles, bins = values.shape
    left, singular, right = np.linalg.svd(values / np.sqrt(bins), full_matrices=False)
    return right * np.sqrt(bins), singular**2 / profiles, left * singular


def _convolve(series: ArrayLike, response: ArrayLike) -> NDArray[np.complex128]:
    values = np.asarray(series)
    return np.fft.ifft(np.fft.fft(values) * np.fft.fft(np.asarray(response), values.shape[-1]))
