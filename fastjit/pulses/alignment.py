"""A first look at a set of pulses: their drift, a template, and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import shift_profiles
from fastjit.profiles.noise import Noise, measure_noise
from fastjit.profiles.offpulse import OffPulse, fewest_off_pulse_bins, find_off_pulse
from fastjit.profiles.template import Template, denoise_template
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.pulses.drift import Drift, fit_drift
from fastjit.pulses.drift_search import search_drift
from fastjit.pulses.patterns import Pattern
from fastjit.results.estimate import NO_PULSE

_WANTED_SNR = 10.0  # of a sum of faint rows: far enough above MIN_SNR that most such sums can be timed
_FEWEST_SUMS = 8  # for a line to be fitted through their TOAs


@dataclass(frozen=True)
class Alignment:
    drift: Drift
    template: Template | None  # None if none was given and no pulse shows
    noise: Noise
    rows_summed: int  # in each TOA of the drift fit, so that faint pulses can be timed
    rows: int  # from which all this was found


def align(
    profiles: NDArray[Any],
    pulse_number: NDArray[Any],
    pivot: float,
    given: Template | None,
    window: OffPulse | None = None,
) -> Alignment:
    """Find the drift of finite (row, bin) profiles, and a template and an off-pulse window unless they are given."""
    rough_drift = Drift(search_drift(profiles, pulse_number), pivot, NO_PULSE)
    rough = _describe(profiles, pulse_number, rough_drift, given, window)
    if rough.template is None:
        return rough
    drift = refit_drift(time_sums(profiles, pulse_number, rough, len(profiles)), rough)
    if drift.curvature:  # the first template was blurred by the bend
        better = _describe(profiles, pulse_number, drift, given, window)
        drift = refit_drift(time_sums(profiles, pulse_number, better, len(profiles)), better)
    return _describe(profiles, pulse_number, drift, given, window)


def remove_drift(profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift) -> NDArray[np.float32]:
    return shift_profiles(profiles, -drift.at(pulse_number), threads=1)


def aligned_rows(
    profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift, window: OffPulse, patterns: Sequence[Pattern] = ()
) -> NDArray[np.float32]:
    """Finite (row, bin) profiles less their drift, their baseline, and any patterns for just those rows."""
    aligned = remove_drift(profiles, pulse_number, drift)
    for pattern in patterns:
        pattern.subtract_from(aligned)
    aligned -= window.baseline(aligned)[:, None]
    return aligned


def time_sums(
    profiles: NDArray[Any], pulse_number: NDArray[Any], alignment: Alignment, all_rows: int
) -> NDArray[np.float64]:
    """Time sums of finite rows, once they are aligned. Returns (sum, 4): TOA, error, S/N and pulse number.

    `all_rows` is how many rows the template's were drawn from.
    """
    if alignment.template is None or not len(profiles):
        return np.empty((0, 4))
    sums = remove_drift(profiles, pulse_number, alignment.drift)
    time = pulse_number.astype(np.float64)
    if alignment.rows_summed > 1:
        firsts = np.arange(0, len(sums), alignment.rows_summed)
        time = np.add.reduceat(time, firsts) / np.diff(firsts, append=len(sums))
        sums = np.add.reduceat(sums, firsts)
    fit = time_aligned(sums, alignment.template, alignment.noise.window.variance(sums) / all_rows)
    snr = fit.snr / alignment.noise.inflation(alignment.template.profile, 0)
    return np.stack([fit.toa, fit.toa_error, snr, time], axis=1)


def refit_drift(timed_sums: NDArray[np.float64], alignment: Alignment) -> Drift:
    toa, error, snr, time = timed_sums.T
    return fit_drift(toa, error, snr, time, alignment.drift)


def _describe(
    profiles: NDArray[Any], pulse_number: NDArray[Any], drift: Drift, given: Template | None, window: OffPulse | None
) -> Alignment:
    rows = len(profiles)
    aligned = remove_drift(profiles, pulse_number, drift)
    mean = aligned.mean(axis=0, dtype=np.float64)
    noise = measure_noise(aligned, window or _shared_window(aligned, mean, given))
    variance = noise.window.variance(aligned)
    template = given or denoise_template(mean, noise, variance.mean() / rows)
    if template is None:
        return Alignment(drift, None, noise, 1, rows)

    inflation = noise.inflation(template.profile, 0)
    snr = time_aligned(aligned, template, variance / rows).snr / inflation
    if np.mean(snr >= MIN_SNR) >= 0.5:
        return Alignment(drift, template, noise, 1, rows)
    amplitude = np.nan_to_num(time_aligned(mean, template, None).amplitude)
    signal = amplitude * np.linalg.norm(template.profile - template.profile.mean())
    typical_snr = float(signal / max(np.sqrt(variance.mean()) * inflation, 1e-300))
    needed = np.ceil((_WANTED_SNR / max(typical_snr, 1e-3)) ** 2)
    return Alignment(drift, template, noise, int(np.clip(needed, 1, max(rows // _FEWEST_SUMS, 1))), rows)


def _shared_window(aligned: NDArray[np.float32], mean: NDArray[np.float64], given: Template | None) -> OffPulse:
    """The mean profile's window, less any emission that a given template shows and the data are too faint to."""
    window = find_off_pulse(mean, aligned)
    if given is None or not window.clean:
        return window
    offset = np.nan_to_num(time_aligned(mean, given, None).toa)
    template_mask = np.roll(given.window.mask, round(float(offset) * len(mean)))
    if not given.window.clean:
        return OffPulse(template_mask, clean=False)
    shared = template_mask & window.mask
    return OffPulse(shared, clean=True) if shared.sum() >= fewest_off_pulse_bins(len(mean)) else window
