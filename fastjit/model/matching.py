"""The paper's equations for a sampled profile p and template u.

Profiles and residuals are (..., bin), the template is (bin,), and all have their baselines at 0. Amplitudes,
TOAs and noise levels are numbers or have shape (...). Phases are in cycles, and a positive TOA is late.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.model.prediction import Overlaps


def shifted(shape: ArrayLike, toa: ArrayLike = 0.0, derivative: int = 0) -> NDArray[np.float64]:
    """u(φ − toa), or its derivative with respect to φ, by the Fourier shift theorem."""
    samples = np.asarray(shape)
    if samples.dtype.kind not in "biuf" or samples.ndim < 1 or samples.shape[-1] < 3:
        raise InputError(f"The template is {samples.dtype} of shape {samples.shape}; give real samples of one turn.")
    turn = 2j * np.pi * np.arange(samples.shape[-1] // 2 + 1)
    spectrum = np.fft.rfft(samples.astype(np.float64)) * turn**derivative * np.exp(-turn * _column(toa))
    return np.fft.irfft(spectrum, samples.shape[-1])


def profile_residual(profile: ArrayLike, template: ArrayLike, amplitude: ArrayLike, toa: ArrayLike) -> Any:
    """r = p − a u(φ − τ). At the fitted a and τ it is r̂, whose projection on u′ vanishes."""
    return _matching(profile, template) - _column(amplitude) * shifted(template, toa)


def chi_squared(profile: ArrayLike, template: ArrayLike, amplitude: ArrayLike, toa: ArrayLike, noise: ArrayLike) -> Any:
    """χ²(a, τ) in white noise of this rms per bin."""
    return np.sum(profile_residual(profile, template, amplitude, toa) ** 2, axis=-1) / np.square(noise)


def best_amplitude(profile: ArrayLike, template: ArrayLike, toa: ArrayLike) -> Any:
    """â(τ), the amplitude of least χ² at a given shift."""
    return _integral(profile, shifted(template, toa)) / _integral(template, template)


def amplitude_error(template: ArrayLike, noise: ArrayLike) -> Any:
    """σ_a in white noise of this rms per bin."""
    return np.asarray(noise) / np.linalg.norm(shifted(template))


def toa_error(profile: ArrayLike, template: ArrayLike, toa: ArrayLike, noise: ArrayLike) -> Any:
    """σ_τ from the curvature of χ² at the fitted `toa`, in white noise of this rms per bin."""
    curvature = -_integral(profile, shifted(template, toa, 2)) * np.shape(template)[-1]
    return np.asarray(noise) / np.sqrt(best_amplitude(profile, template, toa) * curvature)


def radiometer_error(effective_width: ArrayLike, snr: ArrayLike, bins: int) -> Any:
    """σ_τ = W_eff / (S √N_φ), where S is the profile's peak over the noise in one bin."""
    return np.asarray(effective_width) / (np.asarray(snr) * np.sqrt(bins))


def jitter_dominated_snr(effective_width: ArrayLike, jitter: ArrayLike, bins: int) -> Any:
    """The peak S/N above which a profile's `jitter` exceeds its radiometer error; infinite without jitter."""
    with np.errstate(divide="ignore"):
        return radiometer_error(effective_width, jitter, bins)


def linearised_toa_shift(profile: ArrayLike, template: ArrayLike, toa: ArrayLike = 0.0) -> Any:
    """δτ = ∫p u′ / ∫p u″: how far the fitted TOA lies beyond a nearby `toa`."""
    return _integral(profile, shifted(template, toa, 1)) / _integral(profile, shifted(template, toa, 2))


def projected_toa_shift(
    residual: ArrayLike, template: ArrayLike, amplitude: ArrayLike = 1.0, toa: ArrayLike = 0.0
) -> Any:
    """δτ = −∫r u′ / (a ∫u′²): the TOA error from a small residual about the true amplitude and `toa`."""
    slope = shifted(template, toa, 1)
    return -_integral(residual, slope) / (np.asarray(amplitude) * _integral(slope, slope))


def sampled_overlaps(shapes: ArrayLike) -> Overlaps:
    """Γ and Δ of (component, bin) shapes, whose sum is the template."""
    shapes = np.atleast_2d(shapes)
    slopes = shifted(shapes, derivative=1)
    return Overlaps(_integral(slopes, slopes.sum(axis=0)), -_integral(shapes, slopes.sum(axis=0)))


def component_profile(shapes: ArrayLike, amplitude_offsets: ArrayLike, phase_offsets: ArrayLike) -> Any:
    """The mean of Σ (1 + b) c(φ − ψ), for (component, bin) shapes and (..., pulse, component) offsets b and ψ."""
    return np.mean((1 + _column(amplitude_offsets)) * shifted(shapes, phase_offsets), axis=-3).sum(axis=-2)


def component_residual(shapes: ArrayLike, amplitude_offsets: ArrayLike, phase_offsets: ArrayLike) -> Any:
    """`component_profile` less the template, to first order in ψ: the mean of Σ b c − (ψ + b ψ) c′."""
    b, psi = np.broadcast_arrays(amplitude_offsets, phase_offsets)
    return b.mean(axis=-2) @ shifted(shapes) - (psi + b * psi).mean(axis=-2) @ shifted(shapes, derivative=1)


def mismatch(profile: ArrayLike, template: ArrayLike, toa: ArrayLike) -> Any:
    """1 − ρ, with ρ the correlation between the profile and the template shifted to the fitted `toa`."""
    overlap = _integral(profile, shifted(template, toa))
    return 1 - overlap / np.sqrt(_integral(profile, profile) * _integral(template, template))


def approximate_mismatch(residual: ArrayLike, template: ArrayLike, amplitude: ArrayLike = 1.0) -> Any:
    """∫r̂² / (2 a² ∫u²), the mismatch from a small fitted residual."""
    residual = _matching(residual, template)
    return _integral(residual, residual) / (2 * np.square(amplitude) * _integral(template, template))


def radiometer_mismatch(template: ArrayLike, snr: ArrayLike) -> Any:
    """The mean `approximate_mismatch` from white noise at peak S/N `snr`; the fit takes up two bins' worth."""
    shape = shifted(template)
    return (len(shape) - 2) * shape.max() ** 2 / (2 * np.square(snr) * (shape @ shape))


def ripple_residual(ripple: ArrayLike, frequency: float, period: float, bins: int) -> Any:
    """Re[z exp(2πi f P φ)], for complex amplitudes z of shape (...), a frequency in Hz and a period in s."""
    return (np.asarray(ripple)[..., None] * np.exp(2j * np.pi * frequency * period * np.arange(bins) / bins)).real


def ripple_toa_shift(
    ripple: ArrayLike,
    frequency: float,
    period: float,
    template: ArrayLike,
    amplitude: ArrayLike = 1.0,
    toa: ArrayLike = 0.0,
) -> Any:
    """The δτ that a `ripple_residual` gives a profile of this amplitude and TOA."""
    residual = ripple_residual(ripple, frequency, period, np.shape(template)[-1])
    return projected_toa_shift(residual, template, amplitude, toa)


def _column(values: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(values, np.float64)[..., None]


def _matching(profile: ArrayLike, template: ArrayLike) -> NDArray[np.float64]:
    if np.shape(profile)[-1:] != np.shape(template)[-1:]:
        shapes = f"{np.shape(profile)} and the template {np.shape(template)}"
        raise InputError(f"The profiles have shape {shapes}; give both the same number of bins.")
    return np.asarray(profile, np.float64)


def _integral(first: ArrayLike, second: ArrayLike) -> Any:
    return np.mean(_matching(first, second) * np.asarray(second), axis=-1)
