"""One TOA and one DM from all the subbands of a profile at once, as in Pennucci, Demorest & Ransom (2014)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.limits import MIN_BINS
from fastjit.profiles.arrays import shift_profiles, wrap
from fastjit.profiles.offpulse import find_off_pulse
from fastjit.results.estimate import Estimate, Unsupported

_MOST_STEPS = 12
_CONVERGED = 0.01  # of the errors
_SETTLED = 0.3  # of the errors: a fit that still moves by more has found no peak
_LEAST_SNR = 8.0  # of a group; two parameters give noise more peaks to offer than one does
_LEAST_SUBBAND_SNR = 2.0  # rms, since each has an amplitude of its own to fit
_NEGLIGIBLE = 1e-5  # of the portrait's squared slope, in the harmonics that are left out
_FEWEST_FOR_SCATTER = 4  # groups
_WIDEST_SWEEP = 12.0  # pulse widths across the band that the first search tries
_SWEEP_STEP = 1.5
_POINTS_PER_WIDTH = 4  # of that search, in phase


@dataclass(frozen=True)
class DispersionFit:
    """One value for each group; NaN where the pulse is too faint or shows in only one subband."""

    toa: NDArray[np.float64]  #: cycles, at the frequency whose delay is 0
    toa_error: NDArray[np.float64]
    dm: NDArray[np.float64]  #: pc cm⁻³ more than the portrait's; positive when low frequencies come late
    dm_error: NDArray[np.float64]


def fit_dispersion(
    profiles: NDArray[Any], variance: NDArray[Any], portrait: NDArray[Any], delay: NDArray[Any], colour: NDArray[Any]
) -> DispersionFit:
    """Fit (group, subband, bin) profiles with a (subband, bin) portrait, each subband at its own amplitude.

    `variance` is each profile's noise variance, `colour` the (harmonic,) spectrum of that noise, and `delay` the
    (subband,) cycles by which one unit of DM delays each. The errors are those of radiometer noise.
    """
    bins = profiles.shape[-1]
    template = _useful_harmonics(portrait)
    harmonics = slice(1, template.shape[1] + 1)
    wavenumber = 2 * np.pi * np.arange(harmonics.start, harmonics.stop)
    whitened = template.conj() / colour[harmonics]
    template_power = (whitened * template).real
    norm = template_power.sum(axis=1)
    usable = np.isfinite(profiles[..., 0]) & (variance > 0) & (norm > 0) & np.isfinite(delay)
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.where(usable, np.sqrt(2 / (bins * variance * norm)), 0)
    # Scaled so that a cross-correlation is an S/N, and ln L is half the sum of their squares.
    cross = np.nan_to_num(scipy.fft.rfft(profiles)[..., harmonics]) * whitened * scale[..., None]
    sharpness = np.sqrt(template_power @ wavenumber**2 / np.where(norm > 0, norm, 1))
    width = 1 / sharpness[norm > 0].max()
    delay = np.nan_to_num(delay)
    design = np.column_stack([np.ones(len(delay)), delay])

    values = _coarse_search(cross, delay, width, bins)
    for _ in range(_MOST_STEPS):
        turned = cross * _phasors(values @ design.T, len(wavenumber))
        snr = turned.real.sum(axis=2)
        slope = -turned.imag @ wavenumber
        curvature = turned.real @ wavenumber**2
        hessian = np.einsum("gs,si,sj->gij", snr * curvature - slope**2, design, design)
        # Far from the peak the true curvature may have the wrong sign, and the expected one steers instead.
        expected = np.einsum("gs,si,sj->gij", (snr * sharpness) ** 2, design, design)
        peaked = (np.linalg.det(hessian) > 1e-9 * np.abs(hessian[:, 0, 0] * hessian[:, 1, 1])) & (hessian[:, 0, 0] > 0)
        covariance = np.linalg.pinv(np.where(peaked[:, None, None], hessian, expected), hermitian=True)
        step = np.einsum("gij,gj->gi", covariance, (snr * slope) @ design)
        farthest = abs(step @ design.T).max(axis=1)
        values += step * (width / np.maximum(farthest, width))[:, None]  # no subband moves by over a width
        errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        if (abs(step) <= _CONVERGED * errors).all():
            break

    subbands = usable.sum(axis=1)
    bright = np.sum(snr**2 - usable, axis=1) >= np.maximum(_LEAST_SNR**2, _LEAST_SUBBAND_SNR**2 * subbands)
    good = peaked & bright & (subbands > 1) & (abs(step) <= _SETTLED * errors + 1e-9).all(axis=1)
    values[~good] = np.nan
    errors[~good] = np.nan
    return DispersionFit(wrap(values[:, 0]), errors[:, 0], values[:, 1], errors[:, 1])


def _useful_harmonics(portrait: NDArray[Any]) -> NDArray[np.complex128]:
    """(subband, harmonic), from harmonic 1 to the last that matters to a TOA."""
    spectra = np.nan_to_num(np.fft.rfft(portrait))[:, 1 : (portrait.shape[-1] + 1) // 2]
    squared_slope = np.cumsum((abs(spectra) ** 2).sum(axis=0) * np.arange(1, spectra.shape[1] + 1) ** 2)
    return spectra[:, : np.searchsorted(squared_slope, (1 - _NEGLIGIBLE) * squared_slope[-1]) + 1]


def fit_in_white_noise(profiles: NDArray[Any], portrait: NDArray[Any], delay: NDArray[Any]) -> DispersionFit:
    """The same for profiles at any phase, whose noise is measured where the portrait has no emission."""
    profiles = shift_profiles(profiles, 0.0)
    white = np.ones(profiles.shape[2] // 2 + 1)
    rough_variance = np.full(profiles.shape[:2], np.nanvar(np.diff(profiles)) / 2)
    rough = fit_dispersion(profiles, rough_variance, portrait, delay, white)
    aligned = shift_profiles(profiles, -np.nan_to_num(rough.toa[:, None] + rough.dm[:, None] * delay))
    window = find_off_pulse(np.nansum(portrait, axis=0))
    return fit_dispersion(profiles, window.variance(aligned), portrait, delay, white)


def _phasors(shift: NDArray[np.float64], harmonics: int) -> NDArray[np.complex128]:
    """exp(2πi k shift) for k from 1, by recurrence, which is several times quicker than the exponential."""
    return np.cumprod(np.broadcast_to(np.exp(2j * np.pi * shift)[..., None], (*shift.shape, harmonics)), axis=-1)


def _coarse_search(cross: NDArray[Any], delay: NDArray[Any], width: float, bins: int) -> NDArray[np.float64]:
    """(group, 2): the TOA and DM of the highest peak on a grid."""
    size = min(scipy.fft.next_fast_len(int(max(_POINTS_PER_WIDTH / width, MIN_BINS))), 2 * bins)
    low = cross[..., : size // 2 - 1].astype(np.complex64)
    steps = min(_WIDEST_SWEEP, 0.5 / width) // _SWEEP_STEP
    best = np.full(len(cross), -np.inf)
    values = np.zeros((len(cross), 2))
    for sweep in sorted(np.arange(-steps, steps + 1) * _SWEEP_STEP, key=abs):
        dm = sweep * width / max(np.ptp(delay), 1e-300)
        summed = np.einsum("gsk,sk->gk", low, _phasors(dm * delay, low.shape[2]).astype(np.complex64))
        correlation = scipy.fft.irfft(np.pad(summed, ((0, 0), (1, 0))), size)
        higher = correlation.max(axis=1) > best
        best[higher] = correlation[higher].max(axis=1)
        values[higher, 0] = correlation[higher].argmax(axis=1) / size
        values[higher, 1] = dm
    return values


def mean_offset(dm: NDArray[Any], error: NDArray[Any]) -> tuple[Estimate | Unsupported, Estimate | Unsupported]:
    """The weighted mean of (group,) DMs, and their scatter about it over what their errors explain."""
    known = np.isfinite(dm)
    if not known.any():
        nothing = Unsupported("no group is bright enough in two subbands")
        return nothing, nothing
    dm = dm[known]
    weight = error[known] ** -2.0
    mean = Estimate(float(np.average(dm, weights=weight)), float(weight.sum() ** -0.5))
    if len(dm) < _FEWEST_FOR_SCATTER:
        return mean, Unsupported("it needs four groups that are bright enough")
    ratio = float(np.sqrt(weight @ (dm - mean.value) ** 2 / (len(dm) - 1)))
    return Estimate(mean.value, mean.error * max(ratio, 1)), Estimate(ratio, ratio / np.sqrt(2 * (len(dm) - 1)))
