"""Whether the edge between rows cuts each pulse in two."""

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import feature_width, find_off_pulse, running_mean

_FEWEST_PAIRS = 16


def better_row_start(profiles: NDArray[np.float32], pulse_number: NDArray[np.int64]) -> int:
    """How many bins later finite (row, bin) single pulses should start, to hold one pulse each; 0 if they do.

    A pulse that was wrapped round within its own row is whole already. The two are told apart by whether a row's last
    bins vary with its own first bins or with the next row's.
    """
    pairs, bins = np.flatnonzero(np.diff(pulse_number) == 1), profiles.shape[1]
    if len(pairs) < _FEWEST_PAIRS:
        return 0
    mean = profiles.mean(axis=0, dtype=np.float64)
    window = find_off_pulse(mean, profiles)
    mean -= window.baseline(mean)
    width = int(np.clip(feature_width(mean, float(np.sqrt(window.variance(mean)))) * bins, 1, bins // 16))
    if window.mask[0] or window.mask[-1] or max(mean[:width].mean(), mean[-width:].mean()) < 0.01 * mean.max():
        return 0
    level = window.baseline(profiles)
    # Ranks, since a few giant pulses would otherwise decide.
    head, tail = (
        np.argsort(np.argsort(part.mean(axis=1) - level)) / len(level) - 0.5
        for part in (profiles[:, :width], profiles[:, -width:])
    )
    within, across = (abs(12 * np.mean(tail[pairs] * head[pairs + step])) for step in (0, 1))
    if across - within < 5 / np.sqrt(len(pairs)):
        return 0
    start = int(running_mean(running_mean(mean, bins // 4), bins // 4).argmin())
    # A row keeps the pulse of which it held the most.
    return start - bins * int(mean[:start].sum() >= 0.45 * mean.sum())
