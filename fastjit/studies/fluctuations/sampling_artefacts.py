"""The fluctuation power that a perfectly steady pulse can show, from rounding and from being sampled in bins."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.fluctuations.sums import FluctuationLayout, FluctuationSums

_ROUNDING = 1e-5  # of the pulse: the weakest modulation that float32 arithmetic cannot make
_HARMONICS = 8
_MARGIN = 3.0  # covers what the window loses of a line that lies between two frequencies
_ALIASED = 10.0  # the most energy beyond the Nyquist harmonic, over that in the top quarter below it


def artefact_power(
    layout: FluctuationLayout, sums: FluctuationSums, power: NDArray[np.float64], drift: float
) -> NDArray[np.float64]:
    """As much of the summed (frequency, wave) `power` as may be false, for a `drift` in cycles per pulse.

    A pulse that the bins do not resolve changes its sampled shape each time that it drifts across one, and no
    shift undoes that. So it has lines at that frequency and its harmonics, and the gaps give them sidebands.
    """
    length, bins, weight = layout.length, len(layout.mean_profile), sums.weight.sum()
    energy = 2 * abs(np.fft.rfft(layout.mean_profile)[1:]) ** 2 / bins
    bound = np.full(power.shape, _ROUNDING**2 * energy.sum() * weight * length)
    top, noise = energy[3 * len(energy) // 4 :], 2 * sums.variance.sum() / sums.count.sum() ** 2
    aliased = _ALIASED * max(top.sum() - noise * (len(top) + 3 * np.sqrt(len(top))), 0)
    kept = max(weight * length - sums.gap_power.sum(), 1e-30)  # of a line of unit strength, by the gaps
    fundamental = drift * bins * layout.pulses_per_row * length
    if (nearest := round(fundamental) % length) not in (0, 1, length - 1):  # its own power shows what it has
        aliased = min(aliased, _MARGIN * power[nearest].max() / kept)
    for harmonic in (*range(-_HARMONICS, 0), *range(1, _HARMONICS + 1)):
        line = harmonic * fundamental
        distance = (np.arange(length) - line + length / 2) % length - length / 2
        if abs(distance[0]) > 1:  # a slower line is like any other slow change
            strength = np.minimum(aliased / harmonic**2, _MARGIN * power[round(line) % length] / kept)
            bound += np.outer(kept / (1 + distance**6) + np.roll(sums.gap_power, round(line)), strength)
    return np.minimum(bound, power)
