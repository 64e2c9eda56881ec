"""A search for a drift of many turns that needs neither a template nor visible single pulses.

For a trial drift, each harmonic is summed coherently over the pulses. The score adds the amplitudes of
those sums, not their powers, so that a pulse's many harmonics outvote one strong tone of interference.
"""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

_HARMONICS = 128
_SLOTS = 512  # time slots in one stage of the search
_ZOOM = 8  # how much longer each stage is than the last
_DETECTION = 7.0  # σ; noise reaches about 5 in all the trials
_IMPROVEMENT = 3.0  # σ


def search_drift(profiles: NDArray[Any], pulse_number: NDArray[Any]) -> float:
    """The drift in cycles per pulse that best aligns finite (row, bin) profiles; 0 unless it clearly does.

    `pulse_number` rises and may have gaps. Drifts up to a quarter of a turn per row are found.
    """
    if len(profiles) < 3:
        return 0.0
    spectra = scipy.fft.rfft(profiles)[:, 1 : min(_HARMONICS + 1, (profiles.shape[1] + 1) // 2)].astype(np.complex128)
    for axis in (1, 0):  # no giant pulse, and then no harmonic, may outweigh the others
        spectra /= np.maximum(np.linalg.norm(spectra, axis=axis, keepdims=True), 1e-300)
    time = (pulse_number - pulse_number[0]).astype(np.float64)
    step = slot = max(float(np.median(np.diff(time))), 1.0)

    drift, aligned = 0.0, spectra
    while True:
        slot = max(step, min(slot, time[-1] / (_SLOTS - 1)))
        ends = np.searchsorted(time, time + (_SLOTS - 0.5) * slot)
        first = int((ends - np.arange(len(time))).argmax())
        fullest = slice(first, ends[first])
        trial = (
            drift + _best_in_slots(aligned[fullest], np.rint((time[fullest] - time[first]) / slot).astype(int)) / slot
        )
        realigned = _advance(spectra, trial * time)
        if _score(realigned) > max(_score(aligned) + _IMPROVEMENT, _DETECTION):
            drift, aligned = trial, realigned
        if fullest.stop - fullest.start == len(time):
            return drift
        slot *= _ZOOM


def _advance(spectra: NDArray[np.complex128], shift: NDArray[np.float64]) -> NDArray[np.complex128]:
    return spectra * np.cumprod(np.broadcast_to(np.exp(2j * np.pi * shift)[:, None], spectra.shape), axis=1)


def _standardise(total: Any, harmonics: Any) -> Any:
    """Sums of Rayleigh amplitudes of unit power, in σ above their mean."""
    return (total - harmonics * np.sqrt(np.pi) / 2) / np.sqrt(harmonics * (1 - np.pi / 4))


def _stops(harmonics: int) -> list[int]:
    """The numbers of harmonics to try, since the pulse's width is not known."""
    return [count for count in (8, 16, 32, 64) if count < harmonics] + [harmonics]


def _score(spectra: NDArray[np.complex128]) -> float:
    stops = np.array(_stops(spectra.shape[1]))
    return float(_standardise(np.cumsum(abs(spectra.sum(axis=0)))[stops - 1], stops).max())


def _best_in_slots(spectra: NDArray[np.complex128], slot: NDArray[np.int64]) -> float:
    """The best drift in cycles per slot, from one FFT along time for each harmonic."""
    harmonics, slots = spectra.shape[1], 1 << int(slot[-1]).bit_length()
    series = np.zeros((4 * slots, harmonics), np.complex64)
    used, firsts = np.unique(slot, return_index=True)
    series[used] = np.add.reduceat(spectra, firsts)
    power = np.maximum(np.linalg.norm(spectra, axis=0), 1e-30)
    amplitude = abs(scipy.fft.ifft(series.T, norm="forward")) / power[:, None].astype(np.float32)

    reach = harmonics * slots // 2
    trials = np.arange(-reach, reach + 1, dtype=np.int32)  # in steps of 1 / (2 · harmonics · slots)
    total, best = np.zeros(len(trials), np.float32), np.full(len(trials), -np.inf)
    for k in range(1, harmonics + 1):
        total += amplitude[k - 1].take((trials * (2 * k) + harmonics // 2) // harmonics & (4 * slots - 1))
        if k in _stops(harmonics):
            best = np.maximum(best, _standardise(total, k))
    # Gaps make aliases of equal height; the slowest is the likeliest.
    return float(trials[np.argmax(best * (1 - 0.05 * abs(trials) / reach))]) / (2 * harmonics * slots)
