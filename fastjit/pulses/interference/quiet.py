"""The bins in which interference can be told from the pulsar."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, feature_width, find_off_pulse, running_mean
from fastjit.reducers.resampling import MAD_TO_SIGMA

_RARE = 0.05  # of the rows: what shows at a phase in fewer is not the pulsar, if something else is
_WINGS = 1e-3  # of a pulse's peak: what its wings, or its rounding to integers, may put in the quiet bins
_RINGING = 0.01  # of its sharpest second difference
_SAMPLE = 512


@dataclass(frozen=True)
class QuietBins:
    """The bins well away from any emission that many pulses share. If not `clean`, they are only the faintest."""

    mask: NDArray[np.bool_]  # (bin,)
    clean: bool
    pulse: NDArray[np.float64]  # (bin,): a mean profile that rare interference does not touch

    @classmethod
    def of(cls, aligned: NDArray[np.float32], chosen: OffPulse | None = None) -> QuietBins:
        """From finite, aligned (row, bin) profiles, and within the off-pulse window if the user chose one."""
        bins = aligned.shape[1]
        for rows in (_without_rare(aligned), aligned):  # a pulsar that is nearly always null is rare itself
            pulse = rows.mean(axis=0, dtype=np.float64)
            window = chosen or find_off_pulse(pulse, rows)
            pulse -= window.baseline(pulse)
            noise = float(np.sqrt(window.variance(pulse)))
            width = feature_width(pulse, noise) * bins
            if running_mean(pulse, int(width)).max() > 7 * noise / np.sqrt(int(width) | 1):
                break
        margin = width * (1.2 + 20 / len(aligned))  # a few rows do not show how far a pulse can stray
        mask = running_mean(~window.mask, min(2 * int(margin + 1) + 1, bins - 2)) < 0.5 / bins
        return cls(mask if mask.sum() >= max(bins // 8, 8) else window.mask, window.clean, pulse)

    def spill(self, aligned: NDArray[np.float32], brightness: NDArray[np.float32]) -> NDArray[np.float64]:
        """(row,): the rms that each pulse may put here. One that the bins do not resolve rings when it is shifted."""
        pulses = aligned[:, ~self.mask]
        roughness = abs(np.diff(pulses, 2, axis=1)).max(axis=1, initial=0)
        return np.maximum(_WINGS * self.pulse.max() * abs(brightness), _RINGING * roughness)

    def part(self, aligned: NDArray[np.float32]) -> NDArray[np.float32]:
        """(row, quiet bin) values, less their mean. Where they hold emission, second differences cancel it."""
        rows: NDArray[Any] = aligned
        if not self.clean:
            rows = (np.roll(aligned, 1, axis=1) + np.roll(aligned, -1, axis=1) - 2 * aligned) / 6**0.5
        values = OffPulse(self.mask, self.clean).bins_of(rows)
        values -= values.mean(axis=1, keepdims=True)
        return values

    def brightness(self, aligned: NDArray[np.float32]) -> NDArray[np.float32]:
        """(row,), as a multiple of `pulse`."""
        pulse = np.where(self.mask, 0, self.pulse)
        weights = pulse - self.mask * pulse.sum() / self.mask.sum()
        return aligned @ (weights / max(pulse @ pulse, 1e-300)).astype(np.float32)


def some_rows(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """A fixed, irregular choice. Every n-th row could keep step with a ripple, or with the channels."""
    return rows if len(rows) <= most else rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def _without_rare(aligned: NDArray[np.float32]) -> NDArray[np.float32]:
    """The rows less their medians, with the usual value in place of each outlier that few rows have at that phase."""
    rows = aligned - np.median(aligned[:, :: aligned.shape[1] // 64 + 1], axis=1, keepdims=True)
    sample = some_rows(rows, _SAMPLE)
    usual = np.median(sample, axis=0)
    outlier = abs(rows - usual) > 4.5 * MAD_TO_SIGMA * np.median(abs(sample - usual), axis=0)
    outlier &= outlier.sum(axis=0) <= max(_RARE * len(rows), 1)
    for shift in (1, -1, 2, -2):  # and its wings
        outlier |= np.roll(outlier, shift, axis=1)
    return np.where(outlier, usual, rows)
