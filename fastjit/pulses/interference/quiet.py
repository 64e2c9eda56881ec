"""The bins in which interference can be told from the pulsar."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, feature_width, find_off_pulse, running_mean
from fastjit.pulses.interference.in_step import SteadyRipple, fit_steady_ripple, padded_power, strongest_frequency
from fastjit.reducers.resampling import MAD_TO_SIGMA

_RARE = 0.05  # of the rows: what shows at a phase in fewer is not the pulsar, if something else is
_OUTLIER_SIGMA = 4.5  # noise seldom gets so far, so clipping there leaves the mean alone
_OUTLIER_WINGS = 1, -1, 2, -2  # bins beside an outlier, which hold some of it
_SAMPLE_ROWS = 512  # are enough for the median of a bin
_SAMPLE_BINS = 64  # and for that of a row
_PULSE_SNR = 7.0  # noise reaches about 4 at the best phase of a mean profile

_MARGIN = 1.2  # widths of the pulse's edge that are left between it and the quiet bins
_MARGIN_ROWS = 20  # so few rows do not show how far a pulse can stray, and get one width more
_LEAST_SHARE = 1 / 8  # of the turn; the margin is given up rather than leave less
_FEWEST_BINS = 8

_TONE_ROWS = 64  # whose median spectrum shows a tone that is in most rows
_TONE_ABOVE_FLOOR = 10.0  # in power; a weaker tone is no more than a slight colour of the noise
_TONE_FLOOR_CYCLES = 8  # on each side, over which the floor is taken

_WINGS = 1e-3  # of a pulse's peak: what its wings, or its rounding to integers, may put in the quiet bins
_RINGING = 0.01  # of its sharpest second difference: what shifting it may put there
_SECOND_DIFFERENCE_RMS = 6**0.5  # of white noise of rms 1


@dataclass(frozen=True)
class QuietBins:
    """The bins well away from any emission that many pulses share. If not `clean`, they are only the faintest."""

    mask: NDArray[np.bool_]  # (bin,)
    clean: bool
    pulse: NDArray[np.float64]  # (bin,): a mean profile that rare interference and ripple do not touch
    steady_ripple: SteadyRipple | None = None  # what had to be taken out of the mean for them to show
    tone: float | None = None  # the cycles, in the span of the bins, of a sinusoid that stands out in most rows

    @classmethod
    def of(cls, aligned: NDArray[np.float32], chosen: OffPulse | None = None) -> QuietBins:
        """From finite, aligned (row, bin) profiles, and within the off-pulse window if the user chose one."""
        bins = aligned.shape[1]
        for rows in (_without_rare(aligned), aligned):  # a pulsar that is nearly always null is rare itself
            pulse = rows.mean(axis=0, dtype=np.float64)
            ripple = fit_steady_ripple(pulse, rows)
            if ripple:
                pulse -= ripple.wave
            window = chosen or (ripple.window if ripple else find_off_pulse(pulse, rows))
            pulse -= window.baseline(pulse)
            noise = float(np.sqrt(window.variance(pulse)))
            width = feature_width(pulse, noise) * bins
            if running_mean(pulse, int(width)).max() > _PULSE_SNR * noise / np.sqrt(int(width) | 1):
                break

        margin = int(width * (_MARGIN + _MARGIN_ROWS / len(aligned))) + 1
        mask = running_mean(~window.mask, min(2 * margin + 1, bins - 2)) < 0.5 / bins
        if mask.sum() < max(int(_LEAST_SHARE * bins), _FEWEST_BINS):
            mask = window.mask
        tone = _strongest_tone(aligned, mask) if window.clean else None
        return cls(mask, window.clean, pulse, ripple, tone)

    def leakage_limit(self, aligned: NDArray[np.float32], brightness: NDArray[np.float32]) -> NDArray[np.float64]:
        """(row,): the rms that each pulse may put here. One that the bins do not resolve rings when it is shifted."""
        on_pulse = aligned[:, ~self.mask]
        roughness = abs(np.diff(on_pulse, 2, axis=1)).max(axis=1, initial=0)
        return np.maximum(_WINGS * self.pulse.max() * abs(brightness), _RINGING * roughness)

    def values(self, aligned: NDArray[np.float32]) -> NDArray[np.float32]:
        """(row, quiet bin) values, less their mean. Where they hold emission, second differences cancel it."""
        rows: NDArray[Any] = aligned
        if not self.clean:
            neighbours = np.roll(aligned, 1, axis=1) + np.roll(aligned, -1, axis=1)
            rows = (neighbours - 2 * aligned) / _SECOND_DIFFERENCE_RMS
        values = OffPulse(self.mask, self.clean).bins_of(rows)
        values -= values.mean(axis=1, keepdims=True)
        return values

    def brightness(self, aligned: NDArray[np.float32]) -> NDArray[np.float32]:
        """(row,), as a multiple of `pulse`."""
        return aligned @ self.brightness_filter.astype(np.float32)

    @property
    def brightness_filter(self) -> NDArray[np.float64]:
        """(bin,): a matched filter for `pulse` that ignores the baseline."""
        pulse = np.where(self.mask, 0, self.pulse)
        baseline = self.mask * pulse.sum() / self.mask.sum()
        return (pulse - baseline) / max(pulse @ pulse, 1e-300)


def some_rows(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """A fixed, irregular choice. Every n-th row could keep step with a ripple, or with the channels."""
    if len(rows) <= most:
        return rows
    chosen = np.random.default_rng(0).choice(len(rows), most, replace=False)
    return rows[np.sort(chosen)]


def _strongest_tone(aligned: NDArray[np.float32], mask: NDArray[np.bool_]) -> float | None:
    if len(mask) < 4 * _TONE_FLOOR_CYCLES:
        return None
    rows = some_rows(aligned, _TONE_ROWS)
    baseline = rows[:, mask].mean(axis=1, keepdims=True)
    cycles, power = padded_power((rows - baseline) * mask / (np.ptp(rows) or 1))
    usual = np.median(power, axis=0)
    peak = strongest_frequency(cycles, usual)
    floor = np.median(usual[abs(cycles - cycles[peak]) <= _TONE_FLOOR_CYCLES])
    is_peak = usual[peak] >= usual[peak - 1]  # and not the end of a slope of red noise
    return float(cycles[peak]) if is_peak and usual[peak] > _TONE_ABOVE_FLOOR * floor else None


def _without_rare(aligned: NDArray[np.float32]) -> NDArray[np.float32]:
    """The rows less their medians, with the usual value in place of each outlier that few rows have at that phase."""
    some_bins = aligned[:, :: aligned.shape[1] // _SAMPLE_BINS + 1]
    rows = aligned - np.median(some_bins, axis=1, keepdims=True)
    sample = some_rows(rows, _SAMPLE_ROWS)
    usual = np.median(sample, axis=0)
    scatter = MAD_TO_SIGMA * np.median(abs(sample - usual), axis=0)
    outlier = abs(rows - usual) > _OUTLIER_SIGMA * scatter
    outlier &= outlier.sum(axis=0) <= max(_RARE * len(rows), 1)
    for shift in _OUTLIER_WINGS:
        outlier |= np.roll(outlier, shift, axis=1)
    return np.where(outlier, usual, rows)
