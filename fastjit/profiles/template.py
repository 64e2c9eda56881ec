"""Templates: checking a given one, and making one from noisy data."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.profiles.arrays import as_profiles
from fastjit.profiles.harmonics import inner_harmonics, smoothed
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import OffPulse, find_off_pulse
from fastjit.reducers.tiny import TINY

_FALSE_ALARM = 1e-6  # of taking noise for a pulse, at each number of harmonics that is tried
_FLAT = 1e-12  # of the range: smaller harmonics are only rounding
_LEAST_NOISE = 1e-14  # of the strongest harmonic's power, which is what float32 leaves where there is no noise
_BREAK_EVEN = 2  # a harmonic with this power over the noise's holds as much signal as noise
_SMOOTHING = 1 / 8  # of the kept harmonics, on each side: over so few, a pulse's spectrum changes little
#: Powers over the noise's are capped here, so that the strong harmonics do not round away the weak ones in a sum.
MOST_POWER_RATIO = 1e6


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
    harmonics = np.fft.rfft(array - array[0])[inner_harmonics(len(array))]
    if abs(harmonics).max() <= _FLAT * np.ptp(array):
        raise InputError(f"{name}: it is flat, so it has no phase; give a template with a pulse in it.")
    return array


def resample(profile: NDArray[np.float64], bins: int) -> NDArray[np.float64]:
    """A (bin,) profile at the centres of another number of bins, from the harmonics that both can hold."""
    if len(profile) == bins:
        return profile
    shared = inner_harmonics(min(len(profile), bins)).stop
    spectrum = np.fft.rfft(profile)[:shared] * (bins / len(profile))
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
    inner = inner_harmonics(bins)
    power = abs(spectrum[inner]) ** 2
    noise_power = np.maximum(variance * noise.power()[inner], _LEAST_NOISE * power.max() + TINY)
    ratio = power / noise_power
    chance_of_noise = scipy.special.gammaincc(np.arange(1, len(ratio) + 1), np.cumsum(ratio))
    if chance_of_noise.min() > _FALSE_ALARM:
        return None

    gain = np.cumsum(np.minimum(ratio, MOST_POWER_RATIO) - _BREAK_EVEN)
    kept = int(gain.argmax()) + 1
    neighbours = int(_SMOOTHING * kept) + 1
    span = min(2 * neighbours + 1, (len(ratio) - 1) | 1)
    passed = np.zeros(len(spectrum))
    passed[1 : kept + 1] = 1 - 1 / np.maximum(smoothed(ratio, span)[:kept], _BREAK_EVEN)

    profile = np.fft.irfft(spectrum * passed, bins)
    profile -= noise.window.baseline(profile)
    return Template(profile / profile.max(), noise.window, passed / profile.max())


def effective_width(template: ArrayLike) -> float:
    """W_eff = (∫u′² dφ)^−½ in cycles, with the (bin,) template u scaled to a peak of 1."""
    profile = normalise_template(check_template(template, None)).profile
    bins = len(profile)
    spectrum = np.fft.rfft(profile)[: inner_harmonics(bins).stop] / bins
    slope = 2 * np.pi * np.arange(len(spectrum)) * spectrum
    return float(1 / np.sqrt(2 * np.sum(abs(slope) ** 2)))
