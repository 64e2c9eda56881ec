"""Whether the edge between rows cuts each pulse in two."""

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import feature_width, find_off_pulse, running_mean

_FEWEST_PAIRS = 16  # of neighbouring rows, for a correlation
_WIDEST_END = 1 / 16  # of a turn: bins farther from the edge say nothing of it
_FAINTEST_END = 0.01  # of the peak: a cut through less loses nothing
_SIGMA = 5  # by which the correlation across the edge must exceed that within a row
_QUIET_SPAN = 1 / 4  # of a turn: the new edge is in the middle of the faintest such span
_LEAST_KEPT_SHARE = 0.45  # of the flux; just under half, so that noise does not decide for a pulse that is halved
_UNIFORM_VARIANCE = 1 / 12


def better_row_start(profiles: NDArray[np.float32], pulse_number: NDArray[np.int64]) -> int:
    """How many bins later finite (row, bin) single pulses should start, to hold one pulse each; 0 if they do.

    A pulse that was wrapped round within its own row is whole already. The two are told apart by whether a row's last
    bins vary with its own first bins or with the next row's.
    """
    bins = profiles.shape[1]
    has_next = np.flatnonzero(np.diff(pulse_number) == 1)
    if len(has_next) < _FEWEST_PAIRS:
        return 0
    mean = profiles.mean(axis=0, dtype=np.float64)
    window = find_off_pulse(mean, profiles)
    if window.mask[0] or window.mask[-1]:
        return 0
    mean -= window.baseline(mean)
    noise = float(np.sqrt(window.variance(mean)))
    end_bins = int(np.clip(feature_width(mean, noise) * bins, 1, _WIDEST_END * bins))
    if max(mean[:end_bins].mean(), mean[-end_bins:].mean()) < _FAINTEST_END * mean.max():
        return 0

    baseline = window.baseline(profiles)
    head = _centred_ranks(profiles[:, :end_bins].mean(axis=1) - baseline)
    tail = _centred_ranks(profiles[:, -end_bins:].mean(axis=1) - baseline)
    within = np.mean(tail[has_next] * head[has_next]) / _UNIFORM_VARIANCE
    across = np.mean(tail[has_next] * head[has_next + 1]) / _UNIFORM_VARIANCE
    if abs(across) - abs(within) < _SIGMA / np.sqrt(len(has_next)):
        return 0

    span = int(_QUIET_SPAN * bins)
    start = int(running_mean(running_mean(mean, span), span).argmin())
    # A row keeps the pulse of which it held the most.
    keeps_its_first_pulse = mean[:start].sum() >= _LEAST_KEPT_SHARE * mean.sum()
    return start - bins if keeps_its_first_pulse else start


def _centred_ranks(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """From −½ to ½. A few giant pulses would rule a correlation of the values themselves."""
    return np.argsort(np.argsort(values)) / len(values) - 0.5
