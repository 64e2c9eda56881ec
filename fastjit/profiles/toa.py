"""Times of arrival by template matching."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.kernels import timing
from fastjit.kernels.decimation import new_decimator
from fastjit.kernels.samples import as_samples, batch_rows
from fastjit.kernels.spectrum import transform_for
from fastjit.profiles.arrays import as_profiles, per_profile, shift_profiles
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import OffPulse, find_off_pulse
from fastjit.profiles.template import Template, check_template, effective_width
from fastjit.threads import in_batches

#: Below this matched-filter S/N a TOA may have locked on to noise, and statistics set it aside.
MIN_SNR = 6.0
#: Off-pulse variance over this many times that of the whole fit's residual is a pulse that strayed into the window.
_STRAY_VARIANCE = 2
_STRAY_SIGMAS = 5.0  # it must also be so far above it, since the variance of a few bins often doubles by chance


@dataclass(frozen=True)
class ToaFit:
    """The fit of profile(φ) = amplitude · template(φ − toa) + constant.

    Each array has the profiles' shape less the last axis, and is NaN where a profile is constant or
    not finite, or has no positive fit.
    """

    toa: NDArray[np.float64]  #: cycles, in [−0.5, 0.5); positive when late
    toa_error: NDArray[np.float64]  #: cycles
    amplitude: NDArray[np.float64]  #: the factor on the template as it was given
    amplitude_error: NDArray[np.float64]
    snr: NDArray[np.float64]  #: the matched-filter S/N, amplitude / amplitude_error
    noise: NDArray[np.float64]  #: the rms per bin from which the errors follow
    mismatch: NDArray[np.float64]  #: 1 − ρ between the profile and the shifted template, less their baselines
    effective_width: float  #: W_eff of the template, in cycles


def fit_toas(profiles: ArrayLike, template: ArrayLike, threads: int | None, noise: ArrayLike | str | None) -> ToaFit:
    """`fastjit.fit_toas` for an array in memory."""
    array = as_profiles(profiles)
    checked = check_template(template, array.shape[-1])
    prepared = _prepare(checked.tobytes())
    fits = _match(array, prepared.matcher, np.empty(0), threads)
    rms = None
    if isinstance(noise, str):
        if noise != "off-pulse":
            raise InputError(f'noise is "{noise}"; give "off-pulse", an rms, or None to use the fit residual.')
        aligned = shift_profiles(array, -np.nan_to_num(fits[..., timing.TOA]), threads=threads)
        rms = np.sqrt(prepared.window.variance(aligned))
    elif noise is not None:
        rms = per_profile(noise, array.shape[:-1], "noise").reshape(array.shape[:-1])
        if (rms < 0).any():
            raise InputError("noise is negative; give the rms of one bin.")
    return describe_fits(fits, checked, prepared.effective_width, rms)


def time_aligned(profiles: NDArray[Any], template: Template | None, own_noise: NDArray[np.float64] | None) -> ToaFit:
    """Fit (..., bin) profiles on one thread, perhaps with a template that they helped to make.

    `own_noise` is each profile's noise variance times its share of the template's mean; their phase
    must be the one in which they were summed. With no template, every value is NaN.
    """
    if template is None:
        blank = np.full((*profiles.shape[:-1], timing.COLUMNS), np.nan)
        any_template = np.arange(2.0)
        return describe_fits(blank, any_template, np.nan)
    shared = np.empty(0)
    if own_noise is not None and template.is_from_data:
        shared = np.nan_to_num(own_noise).ravel()
    matcher = timing.new_matcher(template.profile, template.window.mask, template.passed)
    fits = _match(profiles, matcher, shared, threads=1)
    return describe_fits(fits, template.profile, _prepare(template.profile.tobytes()).effective_width)


def least_snr(noise: Noise, template: Template | None) -> float:
    """The S/N from which a TOA is trusted. Red noise mimics a pulse more often than white noise does."""
    return MIN_SNR * (noise.inflation(template.profile, 0) if template else 1)


def with_radiometer_noise(
    fit: ToaFit, variance: NDArray[np.float64], noise: Noise, template: Template | None
) -> ToaFit:
    """The same fit with errors from each profile's off-pulse variance, allowing for the noise's colour.

    The S/N keeps its usual meaning, which takes the noise to be white; `least_snr` allows for the colour.
    """
    if template is None:
        return fit
    stray = max(_STRAY_VARIANCE, 1 + _STRAY_SIGMAS * np.sqrt(2 / noise.window.mask.sum()))
    rms = np.where(variance > stray * fit.noise**2, fit.noise, np.sqrt(variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(fit.noise == 0, 1, rms / fit.noise)
        amplitude_error = fit.amplitude_error * ratio * noise.inflation(template.profile, 0)
        toa_error = fit.toa_error * ratio * noise.inflation(template.profile, 1)
        return dataclasses.replace(
            fit, toa_error=toa_error, amplitude_error=amplitude_error, snr=fit.snr / ratio, noise=rms
        )


def describe_fits(
    fits: NDArray[np.float64], template: NDArray[np.float64], width: float, noise: NDArray[np.float64] | None = None
) -> ToaFit:
    """Name the kernel's (..., COLUMNS) output, with errors for the rms `noise` if that is given."""
    toa = fits[..., timing.TOA]
    toa_error = fits[..., timing.TOA_ERROR]
    amplitude = fits[..., timing.AMPLITUDE]
    residual = fits[..., timing.NOISE]
    mismatch = fits[..., timing.MISMATCH]
    with np.errstate(divide="ignore", invalid="ignore"):
        if noise is None:
            noise = residual
        else:
            toa_error = toa_error * noise / residual
            noise = np.where(np.isnan(toa), np.nan, noise)
        amplitude_error = noise / np.linalg.norm(template - template.mean())
        return ToaFit(toa, toa_error, amplitude, amplitude_error, amplitude / amplitude_error, noise, mismatch, width)


@dataclass(frozen=True)
class _PreparedTemplate:
    window: OffPulse
    effective_width: float
    matcher: timing.Matcher


@functools.lru_cache(maxsize=16)
def _prepare(template: bytes) -> _PreparedTemplate:
    """From the bytes of a float64 template, which a cache can hash."""
    profile = np.frombuffer(template)
    window = find_off_pulse(profile)
    return _PreparedTemplate(window, effective_width(profile), timing.new_matcher(profile, window.mask))


def _match(
    array: NDArray[Any], matcher: timing.Matcher, own_noise: NDArray[np.float64], threads: int | None
) -> NDArray[np.float64]:
    rows = array.reshape(-1, 1, matcher.bins)
    fits = np.empty((len(rows), timing.COLUMNS))

    def run(batches: list[slice]) -> None:
        transform = transform_for(matcher.bins)
        own_matcher = timing.with_own_scratch(matcher)
        decimator = new_decimator(matcher.bins, matcher.correction)
        for batch in batches:
            samples, scale, _ = as_samples(rows[batch])
            shared = own_noise[batch] / np.ravel(scale) if own_noise.size else own_noise
            timing.match_profiles(samples, shared, transform, decimator, own_matcher, fits[batch])
            if np.ndim(scale):
                fits[batch, timing.AMPLITUDE : timing.NOISE + 1] *= scale

    in_batches(run, len(rows), batch_rows(rows), threads)
    return fits.reshape(*array.shape[:-1], timing.COLUMNS)
