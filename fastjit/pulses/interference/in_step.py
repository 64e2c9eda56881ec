"""Ripple that keeps step with the pulsar, and so stays in the mean profile.

It is told from the pulsar by running on through the off-pulse bins. A pulsar is flat there, however its harmonics
stand, so it loses none of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, find_off_pulse, running_mean

FEWEST_CYCLES = 2.5  # in a profile; a slower wave could be a broad pulse, or one with an interpulse
MOST_COMPONENTS = 7  # that a pulsar might have at even spacing round the turn

_MOST_LINES = 6
_FEWEST_BINS = 32  # with fewer, a line and its neighbours cannot be resolved in half a turn
_CLIPPED_AT = 0.7, 0.4  # quantiles: cutting off the pulse lets a weak ripple show, and a wide pulse needs the lower
_PADDING = 8  # trial frequencies in each harmonic
_NEIGHBOURS = 5  # harmonics on each side, above which a line must stand
_ABOVE_NEIGHBOURS = 10.0  # in power; the spectrum of a faint component is about as high in all of them
_ABOVE_NOISE = 30.0  # times the median power, which noise reaches once in 10⁹ trials
_FAINTEST = 1e-3  # of the pulse's height: less may be the ringing of a shifted pulse, and harms nothing
_LEAST_OFF_PULSE = 0.25  # of the turn, which must be flat once the ripple is out
_STEPS = 3  # of Gauss and Newton's method, which starts within a tenth of a cycle


@dataclass(frozen=True)
class SteadyRipple:
    cycles: NDArray[np.float64]  # (line,), in the span of the bins
    wave: NDArray[np.float64]  # (bin,): their sum
    window: OffPulse  # of the profile without them


def fit_steady_ripple(profile: NDArray[np.float64], rows: NDArray[Any]) -> SteadyRipple | None:
    """The sinusoids in the (bin,) mean of (row, bin) profiles, if a pulse on a flat baseline is left without them."""
    if len(profile) < _FEWEST_BINS:
        return None
    cycles = np.empty(0)
    wave = np.zeros(len(profile))
    while len(cycles) < _MOST_LINES and (more := _with_another_line(profile, cycles, wave)):
        cycles, wave = more
    if not cycles.size:
        return None

    for _ in range(2):  # the first window comes from a fit to only half of the turn
        window = find_off_pulse(profile - wave, rows)
        if not window.clean or window.mask.mean() < _LEAST_OFF_PULSE or window.mask.all():
            return None
        cycles, wave, _ = _fit_sinusoids(profile, window.mask, cycles)
    could_be_components = round(cycles.min()) <= MOST_COMPONENTS and np.ptp(wave) > np.ptp(profile - wave)
    return None if could_be_components else SteadyRipple(cycles, wave, window)


def padded_power(values: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Finely spaced frequencies, in cycles in the span of (..., bin) values, and their (..., frequency) power."""
    power = abs(np.fft.rfft(values, _PADDING * values.shape[-1])) ** 2
    return np.arange(power.shape[-1]) / _PADDING, power


def strongest_frequency(cycles: NDArray[np.float64], power: NDArray[Any]) -> int:
    """The index of the highest of `padded_power` that is fast enough for a ripple, and clear of Nyquist's."""
    allowed = (cycles >= FEWEST_CYCLES) & (cycles < cycles[-1] - 1)
    return int(np.where(allowed, power, -1).argmax())


def _with_another_line(
    profile: NDArray[np.float64], cycles: NDArray[np.float64], wave: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The frequencies and the sum of the lines so far and of the next, if there is one."""
    remainder = profile - wave
    for quantile in _CLIPPED_AT:
        clipped = np.minimum(remainder, np.quantile(remainder, quantile))
        frequency, power = padded_power(clipped - clipped.mean())
        trial = frequency[strongest_frequency(frequency, power)]

        one_cycle = round(len(profile) / trial)  # a mean over so many bins cancels the line
        smooth = running_mean(running_mean(remainder, one_cycle), one_cycle)
        fainter_half = smooth <= np.median(smooth)
        fitted, total, amplitude = _fit_sinusoids(profile, fainter_half, np.append(cycles, trial))
        kept_apart = abs(fitted[-1] - trial) < 0.5 and (abs(cycles - trial) > 1).all()
        if kept_apart and _stands_alone(profile - total, fainter_half, trial, amplitude[-1]):
            return fitted, total
    return None


def _stands_alone(remainder: NDArray[np.float64], mask: NDArray[np.bool_], cycles: float, amplitude: float) -> bool:
    """Whether a line is far above what the fit left in the bins of the mask."""
    frequency, power = padded_power((remainder - remainder[mask].mean()) * mask)
    near = (abs(frequency - cycles) <= _NEIGHBOURS) & (frequency >= cycles / 2)
    floor = max(_ABOVE_NEIGHBOURS * power[near].max(), _ABOVE_NOISE * np.median(power))
    return bool((amplitude * mask.sum() / 2) ** 2 > floor and amplitude > _FAINTEST * np.ptp(remainder))


def _fit_sinusoids(
    profile: NDArray[np.float64], mask: NDArray[np.bool_], cycles: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Fit lines and a baseline in the mask. Gives their refined (line,) cycles, (bin,) sum and (line,) amplitudes."""
    angle = 2 * np.pi * (np.arange(len(profile))[:, None] / len(profile) - 0.5)
    lines = len(cycles)
    unit = np.ptp(profile) or 1.0  # so that all the columns are of a like size
    values = profile[mask] / unit
    for step in range(_STEPS + 1):
        cosine = np.cos(angle * cycles)
        sine = np.sin(angle * cycles)
        design = np.column_stack([cosine, sine, np.ones(len(profile))])
        even, odd = np.linalg.lstsq(design[mask], values)[0][:-1].reshape(2, lines)
        if step < _STEPS:
            design = np.column_stack([design, angle * (odd * cosine - even * sine)])
            change = np.linalg.lstsq(design[mask], values)[0][-lines:]
            cycles = cycles + np.clip(change, -0.25, 0.25)  # a longer step could leave the peak
    return cycles, unit * (cosine @ even + sine @ odd), unit * np.hypot(even, odd)
