"""One TOA and one DM from all the subbands of a profile at once, as in Pennucci, Demorest & Ransom (2014)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.profiles.arrays import shift_profiles, wrap
from fastjit.profiles.offpulse import find_off_pulse
from fastjit.results.estimate import Estimate, Unsupported

_STEPS = 12
_FEWEST_SNR = 8.0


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
    template = np.nan_to_num(np.fft.rfft(portrait))[:, 1 : (bins + 1) // 2]
    sharpness = np.cumsum((abs(template) ** 2).sum(axis=0) * np.arange(1, template.shape[1] + 1) ** 2)
    template = template[:, : np.searchsorted(sharpness, (1 - 1e-5) * sharpness[-1]) + 1]
    k = 2 * np.pi * np.arange(1, template.shape[1] + 1)
    whitened = template.conj() / colour[1 : len(k) + 1]
    norm = (whitened * template).real.sum(axis=1)
    usable = np.isfinite(profiles[..., 0]) & (variance > 0) & (norm > 0) & np.isfinite(delay)
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.where(usable, np.sqrt(2 / (bins * variance * norm)), 0)
    # Scaled so that a cross-correlation is an S/N, and ln L is half the sum of their squares.
    cross = np.nan_to_num(scipy.fft.rfft(profiles)[..., 1 : len(k) + 1]) * whitened * scale[..., None]
    rms_harmonic = np.sqrt((whitened * template).real @ k**2 / np.where(norm > 0, norm, 1))
    delay = np.nan_to_num(delay)
    design = np.stack([np.ones(len(delay)), delay], axis=1)
    width = 1 / rms_harmonic[norm > 0].max()

    values = _coarse_search(cross, k, delay, width, bins)
    for _ in range(_STEPS):
        turned = cross * _phasors(values @ design.T, len(k))
        snr, slope, curve = turned.real.sum(axis=2), -turned.imag @ k, turned.real @ k**2
        hessian = np.einsum("gs,si,sj->gij", snr * curve - slope**2, design, design)
        # Far from the peak the true curvature may have the wrong sign, and the expected one steers instead.
        expected = np.einsum("gs,si,sj->gij", (snr * rms_harmonic) ** 2, design, design)
        peaked = (np.linalg.det(hessian) > 1e-9 * np.abs(hessian[:, 0, 0] * hessian[:, 1, 1])) & (hessian[:, 0, 0] > 0)
        covariance = np.linalg.pinv(np.where(peaked[:, None, None], hessian, expected), hermitian=True)
        step = np.einsum("gij,gj->gi", covariance, (snr * slope) @ design)
        values += step * (width / np.maximum(abs(step @ design.T).max(axis=1), width))[:, None]
        errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        if (abs(step) <= 0.01 * errors).all():
            break
    bright = np.sum(snr**2 - usable, axis=1) >= np.maximum(_FEWEST_SNR**2, 4 * usable.sum(axis=1))
    good = peaked & bright & (usable.sum(axis=1) > 1) & (abs(step) <= 0.3 * errors + 1e-9).all(axis=1)
    values, errors = (np.where(good[:, None], array, np.nan) for array in (values, errors))
    return DispersionFit(wrap(values[:, 0]), errors[:, 0], values[:, 1], errors[:, 1])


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


def _coarse_search(
    cross: NDArray[Any], k: NDArray[Any], delay: NDArray[Any], width: float, bins: int
) -> NDArray[np.float64]:
    """(group, 2): the TOA and DM of the highest peak on a grid that sweeps up to 12 pulse widths across the band."""
    size = min(scipy.fft.next_fast_len(int(max(4 / width, 16))), 2 * bins)
    low = cross[..., : min(len(k), size // 2 - 1)].astype(np.complex64)
    best, values = np.full(len(cross), -np.inf), np.zeros((len(cross), 2))
    reach = min(12.0, 0.5 / width)
    for sweep in sorted(np.arange(-(reach // 1.5), reach // 1.5 + 1) * 1.5, key=abs):
        dm = sweep * width / max(np.ptp(delay), 1e-300)
        summed = np.einsum("gsk,sk->gk", low, _phasors(dm * delay, low.shape[2]).astype(np.complex64))
        correlation = scipy.fft.irfft(np.pad(summed, ((0, 0), (1, 0))), size)
        higher = correlation.max(axis=1) > best
        best = np.maximum(best, correlation.max(axis=1))
        values[higher, 0], values[higher, 1] = correlation[higher].argmax(axis=1) / size, dm
    return values


def mean_offset(dm: NDArray[Any], error: NDArray[Any]) -> tuple[Estimate | Unsupported, Estimate | Unsupported]:
    """The weighted mean of (group,) DMs, and their scatter about it over what their errors explain."""
    dm, weight = dm[np.isfinite(dm)], error[np.isfinite(dm)] ** -2.0
    if not dm.size:
        nothing = Unsupported("no group is bright enough in two subbands")
        return nothing, nothing
    mean, spread = float(np.average(dm, weights=weight)), float(weight.sum() ** -0.5)
    if len(dm) < 4:
        return Estimate(mean, spread), Unsupported("it needs four groups that are bright enough")
    ratio = float(np.sqrt(weight @ (dm - mean) ** 2 / (len(dm) - 1)))
    return Estimate(mean, spread * max(ratio, 1)), Estimate(ratio, ratio / np.sqrt(2 * (len(dm) - 1)))
