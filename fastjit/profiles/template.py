"""Templates: checking a given one, and making one from noisy data."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.profiles.arrays import as_profiles
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import OffPulse, find_off_pulse

_FALSE_ALARM = 1e-6


@dataclass(frozen=True)
class Template:
    """A (bin,) profile with its baseline at 0 and its peak at 1."""

    profile: NDArray[np.float64]
    window: OffPulse
    #: For one made from data, the factor on each harmonic of their mean profile. Otherwise None.
    passed: NDArray[np.float64] | None = None
    remarks: tuple[str, ...] = ()  #: for one that was given, what was done to it

    @property
    def is_from_data(self) -> bool:
        return self.passed is not None


def check_template(template: ArrayLike, bins: int | None, name: str = "template") -> NDArray[np.float64]:
    """A float64 (bin,) template that can time profiles of `bins` bins, or of its own number if None."""
    array = as_profiles(template, name)
    if array.size != array.shape[-1]:
        raise InputError(f"{name}: its shape is {array.shape}; give one profile.")
    array = array.astype(np.float64).ravel()
    if bins is not None and len(array) != bins:
        raise InputError(f"{name}: it has {len(array)} bins and the data have {bins}; give a template of {bins} bins.")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: it holds NaN or infinity; give a finite template.")
    if abs(np.fft.rfft(array - array[0])[1 : (len(array) + 1) // 2]).max() <= 1e-12 * np.ptp(array):
        raise InputError(f"{name}: it is flat, so it has no phase; give a template with a pulse in it.")
    return array


def resample(profile: NDArray[np.float64], bins: int) -> NDArray[np.float64]:
    """A (bin,) profile at the centres of another number of bins, from the harmonics that both can hold."""
    if len(profile) == bins:
        return profile
    spectrum = np.fft.rfft(profile)[: (min(len(profile), bins) + 1) // 2] * (bins / len(profile))
    later = 0.5 / bins - 0.5 / len(profile)  # the first centre, in cycles
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * later * np.arange(len(spectrum))), bins)


def normalise_template(profile: NDArray[np.float64]) -> Template:
    window = find_off_pulse(profile)
    profile = profile - window.baseline(profile)
    return Template(profile / profile.max(), window)


def denoise_template(mean_profile: NDArray[np.float64], noise: Noise, variance: float) -> Template | None:
    """Filter a (bin,) mean profile, whose noise has this off-pulse variance.

    Harmonics are dropped from where they add more noise than signal, and the rest pass a Wiener filter.
    Returns None if the profile is consistent with noise.
    """
    bins = len(mean_profile)
    spectrum = np.fft.rfft(mean_profile)
    power = abs(spectrum[1 : (bins + 1) // 2]) ** 2
    ratio = power / np.maximum(variance * noise.power()[1 : len(power) + 1], 1e-14 * power.max() + 1e-300)
    counts = np.arange(1, len(ratio) + 1)
    if scipy.special.gammaincc(counts, np.cumsum(ratio)).min() > _FALSE_ALARM:
        return None
    kept = int(np.cumsum(np.minimum(ratio, 1e6) - 2).argmax()) + 1
    box = np.ones(min(2 * (kept // 8) + 3, len(ratio) - 1 | 1))
    smooth = np.convolve(ratio, box, "same") / np.convolve(np.ones(len(ratio)), box, "same")
    passed = np.zeros(len(spectrum))
    passed[1 : kept + 1] = 1 - 1 / np.maximum(smooth[:kept], 2)

    profile = np.fft.irfft(spectrum * passed, bins)
    profile -= noise.window.baseline(profile)
    return Template(profile / profile.max(), noise.window, passed / profile.max())


def effective_width(template: ArrayLike) -> float:
    """W_eff = (∫u′² dφ)^−½ in cycles, with the (bin,) template u scaled to a peak of 1."""
    profile = normalise_template(check_template(template, None)).profile
    spectrum = np.fft.rfft(profile)[: (len(profile) + 1) // 2] / len(profile)
    return float(1 / np.sqrt(2 * np.sum(abs(2 * np.pi * np.arange(len(spectrum)) * spectrum) ** 2)))
