"""Fluctuation analysis: the modulation index and the fluctuation spectra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, longest_run, runs_of
from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.studies.fluctuations.periodicity import find_periodicity
from fastjit.studies.fluctuations.result import Fluctuations
from fastjit.studies.fluctuations.sums import FluctuationLayout, FluctuationSums
from fastjit.studies.states.markov import usual_step

_SHORTEST, _LONGEST = 64, 512  # windows, in rows
_MOST_COLUMNS, _MOST_WAVES, _MOST_QUIET = 128, 64, 32


def plan_fluctuations(
    mean_profile: NDArray[Any], window: OffPulse, pulse_number: NDArray[Any], pulses_per_row: float | None = None
) -> FluctuationLayout:
    """The layout for an observation, from its baseline-free (bin,) mean profile and every row's pulse number."""
    bins, step = len(mean_profile), pulses_per_row or usual_step(pulse_number)
    emitting = ~window.mask if not window.mask.all() else window.mask
    on = np.flatnonzero(emitting)
    size = -(-len(on) // _MOST_COLUMNS)
    columns = np.concatenate([np.pad(run, (0, -len(run) % size), "edge").reshape(-1, size) for run in runs_of(on, 1)])

    # The 2DFS takes the brightest run of emission, with any components within a tenth of a turn of it.
    origin = longest_run(window.mask)[0]
    parts = runs_of(np.flatnonzero(np.roll(emitting, -origin)), bins // 10 + 1)
    main = max(parts, key=lambda part: mean_profile[(part + origin) % bins].sum())
    on_bins = (np.arange(main[0], max(main[-1], main[0] + 3) + 1) + origin) % bins
    quiet = longest_run(window.mask)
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


def describe_fluctuations(
    layout: FluctuationLayout, sums: FluctuationSums, window: OffPulse, drift: float = 0.0
) -> Fluctuations:
    """The result, from the sums of every stretch. `drift` was taken out of the rows, in cycles per pulse."""
    length, weight = layout.length, sums.weight.sum() or np.nan
    power, positive = sums.power.sum(axis=0) / weight, np.arange(1, length // 2 + 1)
    p3, p2, significance = find_periodicity(layout, sums, drift)
    index, index_error = _modulation_index(layout, sums, window)
    return Fluctuations(
        modulation_index=index,
        modulation_index_error=index_error,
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
