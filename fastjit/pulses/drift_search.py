"""A search for a drift of many turns that needs neither a template nor visible single pulses.

For a trial drift, each harmonic is summed coherently over the pulses. The score adds the amplitudes of
those sums, not their powers, so that a pulse's many harmonics outvote one strong tone of interference.
"""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fastjit.reducers.tiny import TINY

_FEWEST_ROWS = 3  # any two are aligned by some drift
_HARMONICS = 128  # which resolve a pulse of 1% of a turn
_FEWER_HARMONICS = (8, 16, 32, 64)  # that are scored too, since the pulse's width is not known
_SLOTS = 512  # of time, in one stage of the search; its cost is in proportion
_ZOOM = 8  # how much longer each stage is than the last, whose error it can still resolve
_PADDING = 4  # of the transform along time, so that a peak between two frequencies loses little
_DETECTION = 7.0  # σ; noise reaches about 5 in all the trials
_IMPROVEMENT = 3.0  # σ, over the drift that was already found
_FAST_PENALTY = 0.05  # of the fastest trial's score. Gaps make aliases of equal height; the slowest is the likeliest
_TINY_FLOAT32 = 1e-30
_RAYLEIGH_MEAN = np.sqrt(np.pi) / 2  # of the amplitude of noise of unit power
_RAYLEIGH_VARIANCE = 1 - np.pi / 4


def search_drift(profiles: NDArray[Any], pulse_number: NDArray[Any]) -> float:
    """The drift in cycles per pulse that best aligns finite (row, bin) profiles; 0 unless it clearly does.

    `pulse_number` rises and may have gaps. Drifts up to a quarter of a turn per row are found. Each stage sums the
    rows into longer slots of time, and so refines the drift over a longer span, until it has them all.
    """
    if len(profiles) < _FEWEST_ROWS:
        return 0.0
    spectra = _balanced_spectra(profiles)
    time = (pulse_number - pulse_number[0]).astype(np.float64)
    row_step = max(float(np.median(np.diff(time))), 1.0)

    drift = 0.0
    aligned = spectra
    slot_pulses = row_step
    while True:
        slot_pulses = max(row_step, min(slot_pulses, time[-1] / (_SLOTS - 1)))
        rows = _fullest_span(time, (_SLOTS - 0.5) * slot_pulses)
        slot = np.rint((time[rows] - time[rows.start]) / slot_pulses).astype(int)
        if change := _best_drift(aligned[rows], slot) / slot_pulses:
            realigned = _advance(spectra, (drift + change) * time)
            if _score(realigned) > max(_score(aligned) + _IMPROVEMENT, _DETECTION):
                drift += change
                aligned = realigned
        if len(slot) == len(time):
            return drift
        slot_pulses *= _ZOOM


def _balanced_spectra(profiles: NDArray[Any]) -> NDArray[np.complex128]:
    """(row, harmonic) from harmonic 1, scaled so that no giant pulse, and then no harmonic, outweighs the others."""
    below_nyquist = (profiles.shape[1] - 1) // 2
    spectra = scipy.fft.rfft(profiles)[:, 1 : min(_HARMONICS, below_nyquist) + 1].astype(np.complex128)
    for axis in (1, 0):
        spectra /= np.maximum(np.linalg.norm(spectra, axis=axis, keepdims=True), TINY)
    return spectra


def _fullest_span(time: NDArray[np.float64], span: float) -> slice:
    """The most rows that lie within so many pulses."""
    ends = np.searchsorted(time, time + span)
    first = int((ends - np.arange(len(time))).argmax())
    return slice(first, ends[first])


def _advance(spectra: NDArray[np.complex128], shift: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Each row earlier by its shift in cycles."""
    fundamental = np.exp(2j * np.pi * shift)[:, None]
    return spectra * np.cumprod(np.broadcast_to(fundamental, spectra.shape), axis=1)


def _in_sigma(total: Any, harmonics: Any) -> Any:
    """A sum of the amplitudes of so many harmonics, in σ above that of noise."""
    return (total - harmonics * _RAYLEIGH_MEAN) / np.sqrt(harmonics * _RAYLEIGH_VARIANCE)


def _harmonic_counts(harmonics: int) -> NDArray[np.int64]:
    fewer = [count for count in _FEWER_HARMONICS if count < harmonics]
    return np.array([*fewer, harmonics])


def _score(spectra: NDArray[np.complex128]) -> float:
    """In σ, of the rows as they are aligned."""
    counts = _harmonic_counts(spectra.shape[1])
    totals = np.cumsum(abs(spectra.sum(axis=0)))
    return float(_in_sigma(totals[counts - 1], counts).max())


def _amplitudes_along_time(spectra: NDArray[np.complex128], slot: NDArray[np.int64]) -> NDArray[np.float32]:
    """(harmonic, frequency) amplitudes, in which noise has unit power. The frequencies are a power of two."""
    slots = 1 << int(slot[-1]).bit_length()
    series = np.zeros((spectra.shape[1], _PADDING * slots), np.complex64)
    used, firsts = np.unique(slot, return_index=True)
    series[:, used] = np.add.reduceat(spectra, firsts).T
    rms = np.maximum(np.linalg.norm(spectra, axis=0), _TINY_FLOAT32).astype(np.float32)
    return abs(scipy.fft.ifft(series, norm="forward", overwrite_x=True)) / rms[:, None]


def _best_drift(spectra: NDArray[np.complex128], slot: NDArray[np.int64]) -> float:
    """In cycles per slot, given each row's slot.

    Harmonics are added in rising order. A trial is dropped once it would lose even with the highest amplitude of every
    later harmonic, so a bright pulsar needs only the first few.
    """
    amplitude = _amplitudes_along_time(spectra, slot)
    harmonics, frequencies = amplitude.shape
    trials_a_cycle = harmonics * frequencies // 2  # one trial moves the last harmonic by two frequencies
    fastest = trials_a_cycle // 4
    trials = np.arange(-fastest, fastest + 1, dtype=np.int32)
    preference = 1 - _FAST_PENALTY * abs(trials) / fastest
    highest_total = np.cumsum(amplitude.max(axis=1), dtype=np.float64)
    counts = _harmonic_counts(harmonics)

    total = np.zeros(len(trials), np.float32)
    best_score = -np.inf
    best_trial = 0
    for harmonic in range(1, harmonics + 1):
        nearest_frequency = (trials * (2 * harmonic) + harmonics // 2) // harmonics
        total += amplitude[harmonic - 1].take(nearest_frequency & (frequencies - 1))
        if harmonic not in counts:
            continue
        scores = _in_sigma(total, harmonic) * preference
        if scores.max() > best_score:
            best_score = scores.max()
            best_trial = trials[scores.argmax()]

        later = counts[counts > harmonic]
        most_to_come = highest_total[later - 1] - highest_total[harmonic - 1]
        to_win = later * _RAYLEIGH_MEAN + best_score * np.sqrt(later * _RAYLEIGH_VARIANCE)
        may_win = total > np.min(to_win - most_to_come, initial=np.inf)
        if not may_win.any():
            break
        trials = trials[may_win]
        total = total[may_win]
        preference = preference[may_win]
    return float(best_trial) / trials_a_cycle
