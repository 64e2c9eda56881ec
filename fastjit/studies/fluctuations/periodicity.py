"""P3 and P2: the strongest peak of the two-dimensional fluctuation spectrum, if it stands clear of both its flanks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.fluctuations.sampling_artefacts import artefact_power
from fastjit.studies.fluctuations.sums import FluctuationLayout, FluctuationSums

_THRESHOLD = 5.2  # σ, for about 10⁴ trials
_LEAST_CONTRAST = 1.1  # of a peak over its flanks
_HALF_WIDTHS = (0, 1, 2, 4, 8, 16, 32)  # of the bands that are tried, in frequency bins
_LOWEST = 2  # the first bin that taking out each window's mean leaves whole
_OVERLAP = 1.15  # what overlapping windows add to a variance


@dataclass(frozen=True)
class _Peak:
    centre: int  # signed frequency bin
    wave: int
    half_width: int
    significance: float


def find_periodicity(
    layout: FluctuationLayout, sums: FluctuationSums, drift: float
) -> tuple[Estimate | Unsupported, Estimate | Unsupported, float]:
    """P3 in pulses, P2 in cycles, and the significance of their peak (NaN if there is none)."""
    used = sums.weight > 0
    reason = none_found("no periodic modulation is significant")
    if used.sum() < 3:
        reason = Unsupported("the rows are too few, or too scattered, to look for a periodic modulation")
    elif (peak := _strongest_peak(layout, sums, drift)) and _fills_the_turn(layout, sums, peak):
        reason = Unsupported("the strongest periodicity shows off the pulse too, so it is interference")
    elif peak:
        return *_measure(layout, leave_one_out(sums.power[used]), peak), peak.significance
    return reason, reason, np.nan


def _fills_the_turn(layout: FluctuationLayout, sums: FluctuationSums, peak: _Peak) -> bool:
    """Whether the quiet bins clearly share the peak, with at least a twentieth of its power on the pulse."""
    band = slice(max(abs(peak.centre) - peak.half_width, _LOWEST), abs(peak.centre) + peak.half_width + 1)
    floor, top = np.median(sums.quiet_power), band.start + sums.quiet_power[band].argmax()
    off = sums.quiet_power[top] - floor
    on = np.max(sums.longitude_power[top] - np.median(sums.longitude_power, axis=0))
    averaged = len(layout.quiet_bins) * max(sums.count.sum() / layout.length, 1)
    return bool(off > max(floor * max(0.3, 5 / np.sqrt(averaged)), on / 20))


def _flanks(centre: Any, half_width: int, length: int) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """The [first, stop) bins on the slow side and the fast side of a band about a positive `centre`."""
    gap, width = half_width + max(2, half_width // 2 + 1), max(4 * half_width, 16)
    return (
        (np.maximum(centre - gap - width + 1, _LOWEST), centre - gap + 1),
        (centre + gap, np.minimum(centre + gap + width, length - _LOWEST)),
    )


def _strongest_peak(layout: FluctuationLayout, sums: FluctuationSums, drift: float) -> _Peak | None:
    length, power = layout.length, sums.power.sum(axis=0)
    if not power.all():
        return None
    # Both signs of frequency, each counted up from 0 and on round through the Nyquist frequency.
    mirror = -np.arange(length)
    both, off = (np.concatenate([values, values[mirror]], axis=1) for values in (power, sums.off_power))
    false = _leakage(both, sums) + artefact_power(layout, sums, both, drift)
    totals, leaks, interference = (np.cumsum(np.pad(values, ((1, 0), (0, 0))), axis=0) for values in (both, false, off))
    spread = np.tile(_relative_variances(sums, power), 2)
    best, strongest = None, 0.0
    for half_width in _HALF_WIDTHS:
        centre = np.arange(length // 2 + 1)[:: max(half_width // 2, 1)]
        slow, fast = _flanks(centre, half_width, length)
        centre = centre[(slow[1] - slow[0] >= max(2, half_width)) & (fast[1] - fast[0] >= 4)]
        band, flanks = (centre - half_width, centre + half_width + 1), _flanks(centre, half_width, length)
        height, own = _mean(totals, band), spread[np.full(len(centre), 2 * half_width)]
        # Without drift the spectrum is its own mirror image, so a band at the Nyquist frequency counts twice.
        own = own * np.where(centre + half_width + 1 >= length // 2, 2, 1)[:, None]
        floors = [_mean(totals, flank) + _mean(leaks, band) for flank in flanks]
        sigmas = [
            _f_test(height / floor, own, spread[np.minimum(stop - first, len(spread)) - 1])
            for floor, (first, stop) in zip(floors, flanks, strict=True)
        ]
        significance, excess = np.minimum(*sigmas), height - np.maximum(*floors)
        # A peak off the pulse is interference. Its sidelobes may lie at any wave.
        quiet = np.maximum(*(_mean(interference, flank) for flank in flanks))
        outside = (_mean(interference, band) - quiet * (1 + 1.5 * np.sqrt(own)) ** 3).max(axis=1, keepdims=True)
        real = (significance > _THRESHOLD) & (height > _LEAST_CONTRAST * (height - excess))
        real &= excess > 4 * outside * len(layout.on_bins) / len(layout.off_bins)
        merit = np.where(real, excess, 0) * np.sqrt(2 * half_width + 2)
        if merit.size and merit.max() > strongest:
            index, column = np.unravel_index(merit.argmax(), merit.shape)
            side, wave = divmod(int(column), len(layout.waves))
            strongest = merit.max()
            best = _Peak(int(centre[index]) * (1 - 2 * side), wave, half_width, float(significance[real].max()))
    return best


def _mean(totals: NDArray[np.float64], band: tuple[Any, Any]) -> NDArray[np.float64]:
    return np.maximum(totals[band[1]] - totals[band[0]], 1e-15 * totals[-1]) / (band[1] - band[0])[:, None]


def _leakage(power: NDArray[np.float64], sums: FluctuationSums) -> NDArray[np.float64]:
    """A generous measure of the power that the gaps carry to each frequency from those below half of it."""
    length = len(power)
    if sums.gap_power.sum() < 1e-6 * length * sums.weight.sum():
        return np.zeros_like(power)
    index = np.arange(length)
    speed = np.minimum(index, length - index)
    carried = sums.gap_power[index[:, None] - index] * (2 * speed < speed[:, None])
    kept = max(length * sums.weight.sum() - sums.gap_power.sum(), 1e-30)
    excess = np.maximum(power - np.median(power, axis=0), 0) * np.where(speed < _LOWEST, 2, 1)[:, None]
    return 1.5 * carried @ excess / kept


def _relative_variances(sums: FluctuationSums, power: NDArray[np.float64]) -> NDArray[np.float64]:
    """(width − 1, wave): the variance of the mean of `width` bins of a smooth spectrum, over its square."""
    covariance = sums.covariance / power.mean(axis=0) ** 2
    widths = np.arange(1, len(covariance) + 1)[:, None]
    variance = (2 * np.cumsum(np.cumsum(covariance, axis=0), axis=0) - widths * covariance[0]) / widths**2
    # No data do better than steady Gaussian noise, for which a full Hann window has a weight of 3/8 of its length.
    windows = sums.weight.sum() / (0.375 * len(power))
    return _OVERLAP * np.maximum(variance, 1.94 / (widths + 0.94) / windows)


def _f_test(ratio: NDArray[Any], above: NDArray[Any], below: NDArray[Any]) -> NDArray[np.float64]:
    """Paulson's normal deviate for a ratio of two χ² variables with these relative variances."""
    root = np.cbrt(ratio)
    return (root * (1 - below / 9) - (1 - above / 9)) * 3 / np.sqrt(above + below * root**2)


def _jackknife(values: NDArray[np.float64], floor: float = 0.0) -> Estimate:
    """From the whole's value and then those without each segment, widened to Student's 68% interval."""
    freedom = len(values) - 2
    return Estimate(float(values[0]), float(np.hypot(jackknife_error(values) * (1 + 0.55 / freedom), floor)))


def _measure(
    layout: FluctuationLayout, samples: NDArray[np.float64], peak: _Peak
) -> tuple[Estimate, Estimate | Unsupported]:
    """Centroids of the peak in (sample, frequency, wave) spectra."""
    length, waves = layout.length, layout.waves
    # Unfold to signed waves at positive frequencies. A positive wave drifts to later phases.
    spectra = np.concatenate([samples[:, -np.arange(length), :0:-1], samples], axis=2)
    signed = np.concatenate([-waves[:0:-1], waves])
    centre, column = abs(peak.centre), len(waves) - 1 + peak.wave * int(np.sign(peak.centre))
    bins = np.arange(length)
    floor = np.mean(
        [spectra[:, first:stop].mean(axis=1) for first, stop in _flanks(centre, peak.half_width, length)], axis=0
    )
    excess = spectra - floor[:, None]
    centre, half_width = _core(excess[0, :, column], centre, peak.half_width)
    width = max(2.0, 1.5 + 0.8 * half_width)

    def near(place: Any) -> NDArray[np.float64]:
        return np.exp(-0.5 * np.minimum(((bins - place) / width) ** 2, 200)) * (bins >= _LOWEST)

    across = near(centre) @ excess
    lobe = _lobe(across[0], column)
    along = excess[:, :, lobe] @ np.maximum(across[0, lobe], 0)
    place = np.full((len(samples), 1), float(centre))
    for _ in range(30):
        weight = near(place) * along
        shift = (weight * (bins - place)).sum(axis=1) / np.maximum(weight.sum(axis=1), 0.3 * abs(weight).sum(axis=1))
        place = np.clip(place + shift[:, None], centre - 2 * width, centre + 2 * width)
    frequency = _jackknife(place[:, 0], floor=0.001)
    aliased = frequency.value > length / 2
    folded = length - frequency.value if aliased else frequency.value
    period = length * layout.pulses_per_row / folded
    p3 = Estimate(period, period * frequency.error / folded)

    top = np.maximum(across[:, lobe] / across[:, lobe].max(axis=1, keepdims=True) - 0.1, 1e-9) ** 2
    wave = _jackknife(top @ signed[lobe] / top.sum(axis=1), floor=0.003 * waves[1])
    # Components that brighten in turn, with no drift, put equal power at both signs.
    lopsided = _jackknife(((across - across[:, ::-1])[:, lobe] @ top[0]) / (across[0, lobe] @ top[0]))
    if lopsided.value < max(4 * lopsided.error, 0.2) or abs(wave.value) < 4 * wave.error:
        return p3, none_found("the modulation shows no significant drift in phase")
    return p3, Estimate((-1 if aliased else 1) / wave.value, wave.error / wave.value**2)


def _core(excess: NDArray[np.float64], centre: int, half_width: int) -> tuple[int, int]:
    """The centre and half width of the best band inside this one, which may hold a line and its gaps' sidebands."""
    band, merits = excess[centre - half_width : centre + half_width + 1], {}
    for half in _HALF_WIDTHS[: _HALF_WIDTHS.index(half_width) + 1]:
        means = np.convolve(band, np.full(2 * half + 1, 1 / (2 * half + 1)), "valid")
        merits[centre - half_width + half + int(means.argmax()), half] = means.max() * np.sqrt(2 * half + 2)
    return max(merits, key=merits.__getitem__)


def _lobe(across: NDArray[np.float64], column: int) -> slice:
    """The waves about `column` that hold over a tenth of its power, and one more on each side."""
    low = np.flatnonzero(across < 0.1 * across[column])
    return slice(int(low[low < column].max(initial=0)), int(low[low > column].min(initial=len(across))) + 1)
