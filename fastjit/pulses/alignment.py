"""A first look at a set of pulses: their drift, a template, and the noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import shift_profiles
from fastjit.profiles.noise import Noise, measure_noise
from fastjit.profiles.offpulse import OffPulse, find_off_pulse
from fastjit.profiles.template import Template, denoise_template
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.pulses.drift import Drift, fit_drift
from fastjit.pulses.drift_search import search_drift
from fastjit.results.estimate import Unsupported


@dataclass(frozen=True)
class Alignment:
    drift: Drift
    template: Template | None  # None if none was given and no pulse shows
    noise: Noise
    rows_summed: int  # in each TOA of the drift fit, so that faint pulses can be timed
    variances: NDArray[np.float64]  # (row,), of the off-pulse noise


def align(profiles: NDArray[Any], pulse_number: NDArray[Any], pivot: float, given: Template | None) -> Alignment:
    """Find the drift of finite (row, bin) profiles, and make a template unless one is given."""
    guess = Drift(search_drift(profiles, pulse_number), pivot, Unsupported("no pulse was found"))
    first = _describe(profiles, pulse_number, guess, given)
    if first.template is None:
        return first
    drift = refit_drift(time_sums(profiles, pulse_number, first, len(profiles)), first)
    return _describe(profiles, pulse_number, drift, given)


def remove_drift(profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift) -> NDArray[np.float32]:
    return shift_profiles(profiles, -drift.at(pulse_number), threads=1)


def time_sums(
    profiles: NDArray[Any], pulse_number: NDArray[Any], alignment: Alignment, all_rows: int
) -> NDArray[np.float64]:
    """Time sums of aligned, finite rows. Returns (sum, 4): TOA, error, S/N and pulse number.

    `all_rows` is how many rows the template's were drawn from.
    """
    if alignment.template is None or not len(profiles):
        return np.empty((0, 4))
    sums, time = remove_drift(profiles, pulse_number, alignment.drift), pulse_number.astype(np.float64)
    counts = np.ones(len(sums))
    if alignment.rows_summed > 1:
        firsts = np.arange(0, len(sums), alignment.rows_summed)
        counts = np.diff(firsts, append=len(sums))
        sums, time = np.add.reduceat(sums, firsts), np.add.reduceat(time, firsts) / counts
    fit = time_aligned(sums, alignment.template, alignment.noise.window.variance(sums) / all_rows)
    snr = fit.snr / alignment.noise.inflation(alignment.template.profile, 0)
    return np.stack([fit.toa, fit.toa_error, snr, time], axis=1)


def refit_drift(timed_sums: NDArray[np.float64], alignment: Alignment) -> Drift:
    toa, error, snr, time = timed_sums.T
    return fit_drift(toa, error, snr, time, alignment.drift)


def _describe(profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift, given: Template | None) -> Alignment:
    rows = len(profiles)
    aligned = remove_drift(profiles, pulse_number, drift)
    mean = aligned.mean(axis=0, dtype=np.float64)
    noise = measure_noise(aligned, _shared_window(aligned, mean, given))
    variance = noise.window.variance(aligned)
    template = given or denoise_template(mean, noise, variance.mean() / rows)
    if template is None:
        return Alignment(drift, None, noise, 1, variance)

    fit = time_aligned(aligned, template, variance / rows)
    inflation = noise.inflation(template.profile, 0)
    rows_summed = 1
    if np.mean(fit.snr >= MIN_SNR * inflation) < 0.5:
        whole = time_aligned(mean, template, None).amplitude * np.linalg.norm(
            template.profile - template.profile.mean()
        )
        typical = np.nan_to_num(whole) / max(np.sqrt(variance.mean()) * inflation, 1e-300)
        rows_summed = int(np.clip(np.ceil((10 / max(float(typical), 1e-3)) ** 2), 1, max(rows // 8, 1)))
    return Alignment(drift, template, noise, rows_summed, variance)


def _shared_window(aligned: NDArray[np.float32], mean: NDArray[np.float64], given: Template | None) -> OffPulse:
    """The mean profile's window, less any emission that a given template shows and the data are too faint to."""
    window = find_off_pulse(mean, aligned)
    if given is None or not window.clean:
        return window
    offset = np.nan_to_num(time_aligned(mean, given, None).toa)
    mask = np.roll(given.window.mask, round(float(offset) * len(mean)))
    if not given.window.clean:
        return OffPulse(mask, clean=False)
    return OffPulse(mask & window.mask, clean=True) if (mask & window.mask).sum() >= max(4, len(mean) // 20) else window
