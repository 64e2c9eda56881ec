"""Finding a line in the phasors of many rows. Frequencies are in cycles per turn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from fastjit.profiles.offpulse import running_mean
from fastjit.results.estimate import Estimate

_SEGMENT = 2**15  # pulses in one periodogram; the mains keeps its phase for no longer
_PADDING = 2  # so that a line between two frequencies loses little
_BROAD_WIDTHS = 17, 65, 257, 1025, 4097, 16385  # frequencies over which a wandering line may be spread
_WIDEST = 1 / 8  # of the periodogram; a broader line would raise the median that measures the noise
_FALSE_ALARM = 1e-4  # for an observation
_TRIALS = 11  # the lines of 50 and 60 Hz that are searched
_FLOOR_MARGIN = 1.15  # the median may put the noise that much too low
_BROAD_ERROR = 0.05  # of a broad line's amplitude: its wings, and what gaps scatter, are missed

_STEPS = 5  # of Gauss and Newton's method
_DRIFT_ERROR = 0.1  # turns of phase for each cycle that a line is off centre, as the quiet bins move with the drift

_COHERENT_PHASE = 0.1  # cycles that the error of its frequency may add up to while a line is summed
_SHORTEST_SUM = 4  # pulses
_MOST_BESIDE = 0.25  # of a line's power; with more a cycle away, it is the sidelobe of another
_INCOHERENT_SIGMA = 6.0
_INCOHERENT_EXCESS = 3.0  # times the power beside it, which a slope of red noise cannot give
_STEADY_SIGMA = 4.5  # of the mean phasor; noise reaches it once in 10⁹ trials
_STEADY_ABOVE_BESIDE = 10.0  # in power; what the pulsar leaks is about as strong a cycle away


@dataclass(frozen=True)
class Line:
    cycles: Estimate  # in a turn
    amplitude: Estimate  # in the profiles' units


def coherent_line(
    phasors: NDArray[np.complex128], pulse: NDArray[np.int64], cycles: float, reach: float
) -> Line | None:
    """A line within `reach` of `cycles`, in the periodogram of (row,) phasors. A wandering one is a broad line.

    `pulse` counts turns from the first row.
    """
    segment, place = np.divmod(pulse, _SEGMENT)
    firsts = np.unique(segment, return_index=True)[1]
    phasors = phasors * np.exp(-2j * np.pi * (cycles % 1) * pulse)
    power = _summed_periodograms(phasors, place, firsts)
    size = len(power)
    counts = np.diff(firsts, append=len(phasors)).astype(np.float64)
    averaged = counts.sum() ** 2 / (counts @ counts)  # periodograms, in effect
    floor = max(np.median(power) * averaged / scipy.special.gammaincinv(averaged, 0.5), 1e-300)

    offset = np.fft.fftfreq(size)
    searched = np.flatnonzero(abs(offset) <= max(reach, _PADDING / size))
    resolution = size * len(firsts) / len(phasors)  # frequencies to each independent value
    best = _strongest_peak(power / floor, searched, averaged, resolution)
    if best is None:
        return None
    peak, width = best
    if width == 1:
        return _narrow_line(phasors, place, firsts, offset[peak], cycles)

    near = np.arange(-2 * width, 2 * width + 1)
    excess = power[(peak + near) % size] - floor
    amplitude = np.sqrt(max(excess.sum(), 0) / size)
    centre = offset[peak] + np.average(near, weights=np.maximum(excess, 0)) / size
    noise_to_signal = len(near) * floor / size / max(amplitude**2, 1e-300)
    error = np.sqrt(floor / (2 * len(phasors)) * (1 + noise_to_signal))
    return Line(
        Estimate(float(cycles + centre), float(width / size / np.sqrt(12))),
        Estimate(float(amplitude), float(np.hypot(error, _BROAD_ERROR * amplitude))),
    )


def is_alias(phasors: NDArray[Any], pulse: NDArray[np.int64], line: Line) -> bool:
    """Frequencies a whole cycle per turn apart look alike from row to row, but not in the (3, row) phasors."""
    turned = phasors * np.exp(-2j * np.pi * (line.cycles.value % 1) * pulse)
    run = np.clip(_COHERENT_PHASE / max(line.cycles.error, 1e-12), _SHORTEST_SUM, _SEGMENT)
    firsts = np.unique(pulse // int(run), return_index=True)[1]
    summed_power = np.sum(abs(np.add.reduceat(turned, firsts, axis=1)) ** 2, axis=1)
    centre, *beside = summed_power - np.sum(abs(phasors) ** 2, axis=1)
    return bool(max(beside) > _MOST_BESIDE * centre)


def incoherent_line(phasors: NDArray[Any], cycles: float) -> Line | None:
    """More power in (3, row) phasors at the line than beside it. Only one row's resolution then places it."""
    beside = np.mean(abs(phasors[1:]) ** 2, axis=0)
    excess = abs(phasors[0]) ** 2 - beside
    error = excess.std(ddof=1) / np.sqrt(len(excess))
    if not excess.mean() > max(_INCOHERENT_SIGMA * error, _INCOHERENT_EXCESS * beside.mean()):
        return None
    amplitude = np.sqrt(excess.mean())
    return Line(Estimate(cycles, 0.5), Estimate(float(amplitude), float(error / (2 * amplitude))))


def steady_amplitude(phasors: NDArray[Any]) -> Estimate | None:
    """Of a line that is the same in all the (3, row) phasors, unless it could be noise or the pulsar."""
    centre, *beside = abs(phasors.mean(axis=1))
    error = phasors[0].std(ddof=1) / np.sqrt(phasors.shape[1])
    if centre > _STEADY_SIGMA * error and centre**2 > _STEADY_ABOVE_BESIDE * max(beside) ** 2:
        return Estimate(float(centre), float(error / np.sqrt(2)))
    return None


def _summed_periodograms(phasors: NDArray[Any], place: NDArray[Any], firsts: NDArray[Any]) -> NDArray[np.float64]:
    power = np.zeros(scipy.fft.next_fast_len(_PADDING * (int(place.max()) + 1)))
    for places, part in zip(np.split(place, firsts[1:]), np.split(phasors, firsts[1:]), strict=True):
        series = np.zeros(len(power), np.complex128)
        series[places] = part
        power += abs(scipy.fft.fft(series)) ** 2 / len(phasors)
    return power


def _strongest_peak(
    power: NDArray[np.float64], searched: NDArray[Any], averaged: float, resolution: float
) -> tuple[int, int] | None:
    """The index and width of the most significant peak of a periodogram whose noise has a mean of 1."""
    broad = [width for width in _BROAD_WIDTHS if width <= len(searched) and width - 1 < _WIDEST * len(power)]
    best = None
    best_sigma = -np.inf
    for width in (1, *broad):
        smooth = running_mean(power, width)
        peak = int(searched[smooth[searched].argmax()])
        freedom = averaged * max(width / resolution, 1)
        chance = scipy.special.gammaincc(freedom, freedom * smooth[peak] / _FLOOR_MARGIN)
        sigma = (smooth[peak] - 1) * np.sqrt(freedom)
        if chance * len(searched) * _TRIALS < _FALSE_ALARM and sigma > best_sigma:
            best = peak, width
            best_sigma = sigma
    return best


def _narrow_line(
    phasors: NDArray[Any], place: NDArray[Any], firsts: NDArray[Any], offset: float, cycles: float
) -> Line:
    """Refine a peak of the periodogram by Gauss and Newton's method."""
    counts = np.diff(firsts, append=len(phasors))

    def segment_means(values: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(np.add.reduceat(values, firsts) / counts, counts)

    time = 2 * np.pi * (place - segment_means(place))
    for _ in range(_STEPS):
        turned = phasors * np.exp(-1j * offset * time)
        fitted = segment_means(turned)
        information = np.sum(abs(fitted * time) ** 2)
        offset += np.sum(time * (turned * fitted.conj()).imag) / information

    noise = np.mean(abs(turned - fitted) ** 2)
    power = np.mean(abs(fitted) ** 2) - noise * len(firsts) / len(phasors)
    from_drift = _DRIFT_ERROR * offset / (place.max() + 1)
    return Line(
        Estimate(float(cycles + offset), float(np.hypot(np.sqrt(noise / (2 * information)), from_drift))),
        Estimate(float(np.sqrt(max(power, 0))), float(np.sqrt(noise / (2 * len(phasors))))),
    )
