"""Fluctuation analysis: the modulation index, the fluctuation spectra, and each pulse's energy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.analysis.periodicity import find_periodicity
from fastjit.analysis.stack import PulseStack
from fastjit.analysis.states.markov import usual_step
from fastjit.profiles.offpulse import OffPulse
from fastjit.reducers.fluctuations import FluctuationLayout, FluctuationSums
from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.results.estimate import Estimate, Unsupported

_SHORTEST, _LONGEST = 64, 512  # windows, in rows
_MOST_COLUMNS, _MOST_WAVES, _MOST_QUIET = 128, 64, 32


@dataclass(frozen=True)
class Fluctuations:
    """Powers are in the profiles' units squared, and NaN if the rows are too few for a spectrum."""

    modulation_index: NDArray[np.float64]  #: (bin,), less the noise; NaN where the mean profile is below 5σ
    modulation_index_error: NDArray[np.float64]
    frequency: NDArray[np.float64]  #: (frequency,): cycles per pulse, up to the Nyquist frequency, without 0
    phase: NDArray[np.float64]  #: (phase,): the on-pulse phases of `lrfs`, in cycles, rising
    lrfs: NDArray[np.float64]  #: (frequency, phase); its mean over frequency is about the variance at that phase
    wave: NDArray[np.float64]  #: (wave,): 1 / P2 in cycles per turn, rising through 0
    two_dfs: NDArray[np.float64]  #: (frequency, wave), of the main pulse; white noise of rms σ gives σ²
    p3: Estimate | Unsupported  #: pulses; it may be an alias
    p2: Estimate | Unsupported  #: cycles; positive if subpulses drift to later phases
    significance: float  #: of the peak behind `p3`, in standard deviations for one trial; NaN with no peak
    #: (row,), in units of the mean profile's energy. `fluctuation_spectra` gives them; a streamed result has None.
    on_energy: NDArray[np.float64] | None = None
    off_energy: NDArray[np.float64] | None = None


def fluctuation_spectra(profiles: ArrayLike, pulse_number: ArrayLike | None = None) -> Fluctuations:
    """The fluctuation analysis of (pulse, bin) profiles, which may have gaps."""
    stack = PulseStack.of(profiles, pulse_number)
    window, number, row = stack.noise.window, stack.pulse_number, np.flatnonzero(stack.usable)
    layout = plan_fluctuations(stack.mean_profile, window, number)
    sums = FluctuationSums.of(layout, stack.profiles[row], number[row], stack.variance[row], row)
    on, off = pulse_energies(stack.profiles, stack.mean_profile, window)
    found = describe_fluctuations(layout, sums, window, stack.mean.drift.rate)
    return replace(found, on_energy=on, off_energy=off)


def plan_fluctuations(
    mean_profile: NDArray[Any], window: OffPulse, pulse_number: NDArray[Any], pulses_per_row: float | None = None
) -> FluctuationLayout:
    """The layout for an observation, from its baseline-free (bin,) mean profile and every row's pulse number."""
    bins, step = len(mean_profile), pulses_per_row or usual_step(pulse_number)
    emitting = ~window.mask if not window.mask.all() else window.mask
    on = np.flatnonzero(emitting)
    size = -(-len(on) // _MOST_COLUMNS)
    columns = np.concatenate([np.pad(run, (0, -len(run) % size), "edge").reshape(-1, size) for run in _runs(on, 1)])

    # The 2DFS takes the brightest run of emission, with any components within a tenth of a turn of it.
    origin = _longest_run(window.mask)[0]
    parts = _runs(np.flatnonzero(np.roll(emitting, -origin)), bins // 10 + 1)
    main = max(parts, key=lambda part: mean_profile[(part + origin) % bins].sum())
    on_bins = (np.arange(main[0], max(main[-1], main[0] + 3) + 1) + origin) % bins
    quiet = _longest_run(window.mask)
    off_bins = quiet[max(len(quiet) - len(on_bins), 0) // 2 :][: len(on_bins)]
    waves = np.arange(min(len(on_bins) + 1, _MOST_WAVES)) * bins / (2 * len(on_bins))
    length, profile = _window_length(pulse_number / step), mean_profile.astype(np.float64)
    spread = np.flatnonzero(window.mask)[:: window.mask.sum() // _MOST_QUIET + 1]
    return FluctuationLayout(len(pulse_number), step, length, profile, columns, on_bins, off_bins, spread, waves)


def _window_length(time: NDArray[np.float64]) -> int:
    """The longest window of which there are about a dozen, and which the runs between long gaps can fill."""
    for length in range(_LONGEST, _SHORTEST, -32):
        edges = np.flatnonzero(np.diff(time, prepend=-np.inf, append=np.inf) > length // 2)
        spans = time[edges[1:] - 1] - time[edges[:-1]] + 1
        filled = spans >= 0.9 * length
        if spans[filled].sum() >= 6 * length * 0.9 and np.diff(edges)[filled].sum() >= 0.7 * len(time):
            return length
    return _SHORTEST if np.average(spans, weights=np.diff(edges)) >= 0.75 * _SHORTEST else _SHORTEST // 2


def _runs(bins: NDArray[np.int64], longest_step: int) -> list[NDArray[np.int64]]:
    return np.split(bins, np.flatnonzero(np.diff(bins) > longest_step) + 1)


def _longest_run(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The bins of the longest circular run in a mask."""
    origin = int(mask.argmin())
    return (max(_runs(np.flatnonzero(np.roll(mask, -origin)), 1), key=len) + origin) % len(mask)


def pulse_energies(
    profiles: NDArray[Any], mean_profile: NDArray[Any], window: OffPulse
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The (row,) on-pulse and off-pulse energies of baseline-free profiles, in units of the mean profile's.

    The off-pulse sum is over as many bins as the on-pulse one, or half of those there are. It is taken above
    the level of the rest, and scaled so that white noise scatters both energies alike.
    """
    on, total = ~window.mask, float(mean_profile[~window.mask].sum())
    if total <= 0:
        return np.full(len(profiles), np.nan), np.full(len(profiles), np.nan)
    origin = _longest_run(window.mask)[0]
    quiet = (np.flatnonzero(np.roll(window.mask, -origin)) + origin) % len(on)
    size = min(int(on.sum()), len(quiet) // 2)
    off = np.zeros(len(on))
    off[quiet[:size]], off[quiet[size:]] = 1, -size / (len(quiet) - size)
    off *= np.sqrt(on.sum() * (1 + on.sum() / len(quiet)) / (off @ off))
    energies = (profiles @ np.stack([on, off], axis=1).astype(profiles.dtype)).astype(np.float64) / total
    return energies[:, 0], energies[:, 1]


def describe_fluctuations(
    layout: FluctuationLayout, sums: FluctuationSums, window: OffPulse, drift: float = 0.0
) -> Fluctuations:
    """The result, from the sums of every stretch. `drift` was taken out of the rows, in cycles per pulse."""
    length, weight = layout.length, sums.weight.sum() or np.nan
    power, positive = sums.power.sum(axis=0) / weight, np.arange(1, length // 2 + 1)
    p3, p2, significance = find_periodicity(layout, sums, drift)
    return Fluctuations(
        *_modulation_index(layout, sums, window),
        frequency=positive / (length * layout.pulses_per_row),
        phase=layout.columns.mean(axis=1) / len(layout.mean_profile),
        lrfs=sums.longitude_power[1:] / weight,
        wave=np.concatenate([-layout.waves[:0:-1], layout.waves]),
        two_dfs=np.concatenate([power[-positive, :0:-1], power[positive]], axis=1),
        p3=p3,
        p2=p2,
        significance=significance,
    )


def _modulation_index(
    layout: FluctuationLayout, sums: FluctuationSums, window: OffPulse
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The index and its error, by a jackknife of its square, which is as likely as not to be negative if it is 0."""
    used, bins = sums.count > 0, len(layout.mean_profile)
    if used.sum() < 4:
        return np.full(bins, np.nan), np.full(bins, np.nan)

    count, moments = leave_one_out(sums.count[used])[:, None], leave_one_out(sums.moments[used])
    # Taking out the baseline adds its error to every on-pulse bin.
    noise = leave_one_out(sums.variance[used])[:, None] / count * (1 + np.where(window.mask, -1, 1) / window.mask.sum())
    variance = (moments[:, 1] - moments[:, 0] ** 2 / count) / (count - 1)
    mean = layout.mean_profile + moments[:, 0] / count
    seen = (mean[0] > 5 * np.sqrt(noise[0] / count[0])) & (mean > 0).all(axis=0) & ~window.mask
    squares = (variance - noise) / np.where(seen, mean, np.nan) ** 2
    square, error = np.maximum(squares[0], 0), jackknife_error(squares)
    index = np.sqrt(square)
    return index, np.maximum(
        np.sqrt(square + error) - index, (np.sqrt(square + error) - np.sqrt(np.maximum(square - error, 0))) / 2
    )
