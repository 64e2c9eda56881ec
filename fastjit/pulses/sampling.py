"""What the samples of a time series, and the bins of a profile, do to a pulse and to the noise."""

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.observation import Observation
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.drift import Drift

_ALIASES = 4  # on each side; a bin's response to those further off is negligible


def sampling_phases(observation: Observation, drift: Drift, peak: float) -> NDArray[np.float64]:
    """(row, 2): where the pulse lies among the samples, and among the bins. The first is 0 if they are not known.

    `peak` is the phase of the pulse in the aligned rows, in cycles.
    """
    rows = observation.rows
    delay = drift.at(rows.pulse_number)
    phases = np.zeros((observation.pulses, 2))
    phases[:, 1] = delay * observation.bins
    if samples := _samples_per_turn(observation):
        turn = samples * rows.duration / rows.duration.mean()
        missing = np.diff(rows.pulse_number) - 1
        steps = turn[:-1] + missing * (turn[:-1] + turn[1:]) / 2
        row_start = np.concatenate([[0], steps.cumsum()])
        # Once a pulse has drifted over the edge of its row, the row holds its neighbour.
        phases[:, 0] = row_start + (peak + delay) % 1 * turn
    return phases


def sampling_variance(observation: Observation) -> float:
    """What averaging over a bin and over a sample adds to the square of a pulse's rms width, in cycles²."""
    widths = [1 / observation.bins]
    if samples := _samples_per_turn(observation):
        widths.append(1 / samples)
    return float(np.sum(np.square(widths)) / 12)


def with_colour_of_fold(noise: Noise, observation: Observation, drift: Drift) -> Noise:
    """Neighbouring bins share samples, and so noise. This gives that colour where the data were too few to show any."""
    samples = _samples_per_turn(observation)
    if not samples or (noise.colour != 1).any():
        return noise
    bins = observation.bins
    harmonic = np.arange(bins) + bins * np.arange(-_ALIASES, _ALIASES)[:, None]
    per_sample = harmonic / samples
    # The response of the cubic through the running sum, with which kernels/fold.py integrates each bin.
    cubic = np.sinc(per_sample) ** 3 * (1 + (2 * np.pi * per_sample) ** 2 / 6)
    power = np.sum((cubic * np.sinc(harmonic / bins)) ** 2, axis=0)
    if bins % 2 == 0:  # shifting a row keeps only a part of its highest harmonic
        power[bins // 2] *= np.mean(np.cos(np.pi * bins * drift.at(observation.rows.pulse_number)) ** 2)
    seen = _seen_off_pulse(noise.window)
    return Noise(noise.window, power[: bins // 2 + 1] * seen.sum() / (power @ seen))


def _seen_off_pulse(window: OffPulse) -> NDArray[np.floating]:
    """(bin,): the weight of each harmonic of an FFT in the variance that the window measures."""
    if window.clean:
        return 1 - abs(np.fft.fft(window.mask / window.mask.sum())) ** 2  # what removing the mean leaves
    return np.sin(np.pi * np.fft.fftfreq(len(window.mask))) ** 4  # of second differences


def _samples_per_turn(observation: Observation) -> float | None:
    """None unless the rows were folded from a time series. A row's duration outlasts a period that is given later."""
    sample_time = observation.header.sample_time
    if sample_time is None or not sample_time > 0 or not (observation.rows.duration > 0).all():
        return None
    return float(observation.rows.duration.mean() / sample_time)
