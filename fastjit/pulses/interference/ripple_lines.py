"""The lines of ripple as they are reported, and the search for one that could not be taken out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.observation import Observation
from fastjit.model.matching import ripple_toa_shift
from fastjit.pulses.interference.in_step import FEWEST_CYCLES, MOST_COMPONENTS
from fastjit.pulses.interference.periodogram import Line
from fastjit.pulses.interference.ripple_search import MAINS_TOLERANCE, mains_frequencies
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.results.declarations import estimate, value
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record
from fastjit.results.units import CYCLES, INPUT, NONE

_NEIGHBOURS = np.array([-2, -1, 1, 2])  # harmonics; with an interpulse, only every second one is strong
_LONE = 30.0  # times their power, and that of the noise
_ROUNDING = 1e-8  # of the highest power, below which a harmonic means nothing
_SIGNAL = 4.0  # times the noise, which is taken off each power so that noise adds no slope
_RULING_SHARE = 0.03  # of the profile's squared slope: a ripple with more moves the jitter by over its error


class RippleLine(Record):
    """One line of ripple."""

    frequency: Estimate | Unsupported = estimate("frequency_hz", "Hz", "its frequency")
    cycles: Estimate = estimate("cycles_per_turn", NONE, "the same, as a multiple of the pulsar's frequency")
    amplitude: Estimate = estimate("amplitude", INPUT, "its amplitude")
    toa_error: float = value("toa_error", CYCLES, "the rms that it would add to the TOA of one average pulse")
    removed: bool = value("removed", NONE, "whether it was taken out before anything else was measured")


def describe_line(line: Line, observation: Observation, mean: MeanPulse, *, removed: bool) -> RippleLine:
    period = observation.period
    in_span = line.cycles.value * observation.header.gate
    shifts = ripple_toa_shift(line.amplitude.value * np.array([1, 1j]), in_span, 1.0, mean.denoised)
    return RippleLine(
        frequency=line.cycles.scaled(1 / period) if period else Unsupported("the period is not known"),
        cycles=line.cycles,
        amplitude=line.amplitude,
        toa_error=float(np.sqrt(np.mean(shifts**2))),
        removed=removed,
    )


def ruling_harmonic(observation: Observation, mean: MeanPulse) -> Line | None:
    """A lone harmonic of the mean profile, so strong that a TOA would time it and not the pulsar.

    This is ripple in step with the pulsar that is still there, since it had no off-pulse bins to be fitted in.
    """
    bins = len(mean.profile)
    power = abs(np.fft.rfft(mean.profile)) ** 2
    noise = bins * mean.variance / mean.rows
    harmonic = np.arange(int(np.ceil(FEWEST_CYCLES)), len(power) - _NEIGHBOURS.max())
    floor = power[harmonic[:, None] + _NEIGHBOURS].max(axis=1)
    floor = np.maximum(floor, max(noise, _ROUNDING * power[1:].max()))
    slope = np.maximum(power - _SIGNAL * noise, 0) * np.arange(len(power)) ** 2

    ruling = (power[harmonic] > _LONE * floor) & (slope[harmonic] > _RULING_SHARE * slope.sum())
    ruling &= (harmonic > MOST_COMPONENTS) | _is_mains(harmonic, observation)
    if not ruling.any():
        return None
    best = np.where(ruling, power[harmonic], 0).argmax()
    amplitude = Estimate(float(2 * np.sqrt(power[harmonic[best]]) / bins), float(np.sqrt(2 * floor[best]) / bins))
    return Line(Estimate(harmonic[best], 0.5).scaled(1 / observation.header.gate), amplitude)


def _is_mains(harmonic: NDArray[np.int64], observation: Observation) -> NDArray[np.bool_]:
    if not observation.period:
        return np.zeros(len(harmonic), bool)
    span = observation.period * observation.header.gate
    ratio = harmonic[:, None] / span / mains_frequencies(span, observation.bins)
    return np.any(abs(ratio - 1) <= MAINS_TOLERANCE / 2, axis=1)
