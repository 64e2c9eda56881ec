"""Ripple from the mains: sinusoids near multiples of 50 or 60 Hz, followed from row to row in the quiet bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from fastjit.model.matching import ripple_toa_shift
from fastjit.profiles.arrays import wrap
from fastjit.profiles.offpulse import running_mean
from fastjit.results.estimate import Estimate, Unsupported, none_found

_MAINS, _HARMONICS = (50.0, 60.0), range(1, 7)
_TOLERANCE = 0.01  # of the nominal frequency
_SEGMENT = 2**15  # pulses in one periodogram
_FALSE_ALARM = 1e-4
_FEWEST_ROWS = 16


@dataclass(frozen=True)
class RippleLine:
    frequency: Estimate  #: Hz
    amplitude: Estimate  #: in the profiles' units
    toa_error: float  #: cycles: the rms that it adds to the TOA of one average pulse


def trial_frequencies(period: float, bins: int) -> NDArray[np.float64]:
    """The nominal lines, in Hz, that the bins can resolve."""
    lines = np.unique(np.outer(_MAINS, _HARMONICS))
    return lines[lines * period + 1 < bins / 2]


def ripple_phasors(
    profiles: NDArray[np.float32], quiet: NDArray[np.bool_], delay: NDArray[np.float64], period: float
) -> NDArray[np.complex64]:
    """(row, 3, line) complex amplitudes at the start of each row: of each line, and one cycle below and above.

    `period` is the time in seconds that the bins span. The (row, bin) profiles still have their drift,
    `delay` cycles, since a rotation would break the sinusoid.
    """
    bins = profiles.shape[1]
    cycles = np.array([[0], [-1], [1]]) + trial_frequencies(period, bins) * period
    waves = np.exp(-2j * np.pi * np.outer(np.arange(bins) / bins, cycles))
    shifts, which = np.unique(np.rint(delay * bins).astype(np.int64) % bins, return_inverse=True)
    masks = quiet[(np.arange(bins) - shifts[:, None]) % bins]
    values = profiles * masks[which]
    table = np.column_stack([waves.astype(np.complex64).view(np.float32), np.ones(bins, np.float32)])
    sums, size = values @ table, quiet.sum()
    window, doubled = masks @ waves, masks @ waves**2
    gain = np.maximum(size - abs(window) ** 2 / size, 1e-4 * size)
    phasors = np.ascontiguousarray(sums[:, :-1]).view(np.complex64) - sums[:, -1:] * (window / size)[which]
    # A short window mixes in the negative frequency. Where undoing it would raise the noise, it is left.
    mirror = (doubled - window**2 / size) / gain
    mirror[abs(mirror) > 0.6] = 0
    phasors = (phasors - mirror[which] * phasors.conj()) * (2 / gain / (1 - abs(mirror) ** 2))[which]
    phasors = phasors.reshape(len(profiles), *cycles.shape)
    spill = masks @ np.exp(2j * np.pi * np.outer(np.arange(bins) / bins, [1, -1])) / size
    phasors[:, 1:] -= spill[which, :, None] * phasors[:, :1]  # so that a true line leaves nothing beside it
    phasors[:, 1:] /= np.sqrt(np.maximum(1 - abs(spill[which, :, None]) ** 2, 1e-6))  # and noise as much as in it
    return phasors.astype(np.complex64)


def find_ripple(
    phasors: NDArray[np.complex64],
    pulse_number: NDArray[np.int64],
    period: float,
    profile: NDArray[np.float64],
    gate: float = 1.0,
) -> tuple[RippleLine, ...] | Unsupported:
    """The significant lines of one mains frequency, strongest first.

    `profile` is the denoised (bin,) mean pulse, and `gate` the turns that its bins span.
    """
    nominal = trial_frequencies(period * gate, len(profile))
    if len(phasors) < _FEWEST_ROWS or not nominal.size:
        return Unsupported("there are too few rows, or the bins are too long, to look for 50 or 60 Hz")
    found = {}
    for index, frequency in enumerate(nominal):
        values = phasors[:, :, index].T.astype(np.complex128)
        values -= values.mean(axis=1, keepdims=True)  # what every row shares belongs to the pulsar
        number, cycles = pulse_number - pulse_number[0], frequency * period
        line = _coherent(values[0], number, cycles)
        if cycles * gate > 2:
            if line and _is_alias(values, number, line):
                continue
            # One row alone places a tone too roughly to call it the mains, but for the fundamentals.
            if frequency in _MAINS or _TOLERANCE * cycles * gate > 0.5:
                line = line or _incoherent(values, cycles)
        if line and not line[1].value <= 1e-4 * np.ptp(profile):
            found[frequency] = line
    if not found:
        return none_found("no line near a multiple of 50 or 60 Hz stands above the noise")
    strongest = max(found, key=lambda frequency: found[frequency][1].value / found[frequency][1].error)
    mains = _MAINS[0] if strongest % _MAINS[0] == 0 else _MAINS[1]
    reference = found[strongest][0]
    lines = []
    for frequency, (rate, amplitude) in found.items():
        # A strong line leaks into the others' sums, but not at a multiple of its own frequency.
        factor = frequency / strongest
        slack = 5 * factor * reference.error + 2 / (np.ptp(pulse_number) + 1)
        if frequency % mains == 0 and abs(wrap(rate.value - factor * reference.value)) <= slack:
            hertz = Estimate(rate.value / period, rate.error / period)
            lines.append(RippleLine(hertz, amplitude, ripple_scatter(profile, amplitude.value, rate.value * gate)))
    return tuple(sorted(lines, key=lambda line: -line.amplitude.value))


def locked_ripple(profile: NDArray[np.float64], period: float, variance: float) -> tuple[float, RippleLine] | None:
    """A line with whole cycles in the `period` seconds of a (bin,) mean profile, whose noise has this variance.

    It is the same in every row, and shows only as one harmonic far above its neighbours. Also gives its share of the
    profile's squared slope, which is how far it rules a TOA.
    """
    bins, spectrum = len(profile), np.fft.rfft(profile)
    power, best = abs(spectrum) ** 2, None
    for frequency in trial_frequencies(period, bins):
        harmonic = round(frequency * period)
        if harmonic < 3 or harmonic + 3 > len(power) or abs(harmonic / period / frequency - 1) > _TOLERANCE / 2:
            continue
        floor = max(power[harmonic + np.array([-2, -1, 1, 2])].max(), bins * variance, 1e-8 * power[1:].max())
        if power[harmonic] > 30 * floor and (best is None or power[harmonic] > power[best[0]]):
            best = harmonic, floor
    if best is None:
        return None
    harmonic, floor = best
    amplitude = Estimate(float(2 * np.sqrt(power[harmonic]) / bins), float(np.sqrt(2 * floor) / bins))
    slope = np.maximum(power - 4 * bins * variance, 0) * np.arange(len(power)) ** 2
    return float(slope[harmonic] / slope.sum()), RippleLine(Estimate(harmonic / period, 0.5 / period), amplitude, 0.0)


def ripple_scatter(profile: NDArray[np.float64], amplitude: float, cycles: float) -> float:
    """The paper's TOA error for a ripple of so many cycles in a turn, as an rms over its phase."""
    shifts = ripple_toa_shift(amplitude * np.array([1, 1j]), cycles, 1.0, profile)
    return float(np.sqrt(np.mean(shifts**2)))


def _coherent(
    values: NDArray[np.complex128], number: NDArray[np.int64], cycles: float
) -> tuple[Estimate, Estimate] | None:
    """A line in the periodogram across rows, as cycles per turn and amplitude. A wandering one is a broad line."""
    segment, place = np.divmod(number, _SEGMENT)
    span = int(place.max()) + 1
    size = scipy.fft.next_fast_len(2 * span)
    values = values * np.exp(-2j * np.pi * (cycles % 1) * number)
    firsts = np.unique(segment, return_index=True)[1]
    power = np.zeros(size)
    for where, part in zip(np.split(place, firsts[1:]), np.split(values, firsts[1:]), strict=True):
        series = np.zeros(size, np.complex128)
        series[where] = part
        power += abs(scipy.fft.fft(series)) ** 2 / len(values)
    counts = np.diff(firsts, append=len(values)).astype(np.float64)
    averaged = counts.sum() ** 2 / (counts @ counts)  # periodograms, in effect
    floor = max(np.median(power) * averaged / scipy.special.gammaincinv(averaged, 0.5), 1e-300)
    offset = np.fft.fftfreq(size)
    searched = np.flatnonzero(abs(offset) <= max(_TOLERANCE * cycles, 2 / size))

    best = None
    resolution = size * len(firsts) / len(values)  # bins of the periodogram to each independent value
    for width in (1, *(4**step + 1 for step in range(2, 8) if 4**step < min(len(searched), size / 8))):
        smooth = running_mean(power, width) / floor
        peak, freedom = searched[smooth[searched].argmax()], averaged * max(width / resolution, 1)
        chance = scipy.special.gammaincc(freedom, freedom * smooth[peak] / 1.15) * len(searched) * 11
        strength = (smooth[peak] - 1) * np.sqrt(freedom)
        if chance < _FALSE_ALARM and (best is None or strength > best[0]):
            best = strength, width, peak
    if best is None:
        return None
    _, width, peak = best
    if width == 1:
        return _steady_line(values, place, firsts, offset[peak], cycles)
    near = np.arange(-2 * width, 2 * width + 1)
    excess = power[(peak + near) % size] - floor
    amplitude = np.sqrt(max(excess.sum(), 0) / size)
    centre = offset[peak] + np.average(near, weights=np.maximum(excess, 0)) / size
    error = np.sqrt(floor / (2 * len(values)) * (1 + 4 * floor * width / size / max(amplitude**2, 1e-300)))
    error = np.hypot(error, 0.05 * amplitude)  # its wings, and what gaps scatter, are missed
    return Estimate(float(cycles + centre), float(width / size / np.sqrt(12))), Estimate(float(amplitude), float(error))


def _steady_line(
    values: NDArray[Any], place: NDArray[Any], firsts: NDArray[Any], offset: float, cycles: float
) -> tuple[Estimate, Estimate]:
    """Refine a peak of the periodogram by Gauss and Newton's method."""
    counts = np.diff(firsts, append=len(values))
    time = 2 * np.pi * (place - np.repeat(np.add.reduceat(place, firsts) / counts, counts))
    for _ in range(5):
        turned = values * np.exp(-1j * offset * time)
        fitted = np.repeat(np.add.reduceat(turned, firsts) / counts, counts)
        information = np.sum(abs(fitted * time) ** 2)
        offset += np.sum(time * (turned * fitted.conj()).imag) / information
    noise = np.mean(abs(turned - fitted) ** 2)
    amplitude = np.sqrt(max(np.mean(abs(fitted) ** 2) - noise * len(firsts) / len(values), 0))
    moved = (
        0.1 * offset / (place.max() + 1)
    )  # the quiet bins move with the drift, which turns a line that is off centre
    return (
        Estimate(float(cycles + offset), float(np.hypot(np.sqrt(noise / (2 * information)), moved))),
        Estimate(float(amplitude), float(np.sqrt(noise / (2 * len(values))))),
    )


def _is_alias(values: NDArray[Any], number: NDArray[Any], line: tuple[Estimate, Estimate]) -> bool:
    """Frequencies a whole cycle per turn apart look alike from row to row, but not within one."""
    turned = values * np.exp(-2j * np.pi * (line[0].value % 1) * number)
    run = np.clip(0.1 / max(line[0].error, 1e-12), 4, _SEGMENT)  # pulses over which it keeps its phase
    firsts = np.unique(number // int(run), return_index=True)[1]
    centre, *beside = np.sum(abs(np.add.reduceat(turned, firsts, axis=1)) ** 2, axis=1) - np.sum(
        abs(values) ** 2, axis=1
    )
    return bool(max(beside) > 0.25 * centre)


def _incoherent(values: NDArray[Any], cycles: float) -> tuple[Estimate, Estimate] | None:
    """More power at the nominal frequency than beside it. The frequency is then known only to one row's resolution."""
    beside = np.mean(abs(values[1:]) ** 2, axis=0)
    excess = abs(values[0]) ** 2 - beside
    error = excess.std(ddof=1) / np.sqrt(len(excess))
    if not excess.mean() > max(6 * error, 3 * beside.mean()):
        return None
    amplitude = np.sqrt(excess.mean())
    return Estimate(cycles, 0.5), Estimate(float(amplitude), float(error / (2 * amplitude)))
