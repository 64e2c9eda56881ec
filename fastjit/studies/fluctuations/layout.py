"""Which bins and which length of window the spectra use. Every stretch of one observation must share them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, longest_run, runs_of
from fastjit.studies.fluctuations.windows import filled_span, runs_between_gaps

#: The lengths of window that are tried, in rows. The longest fits four times in a stretch of 2,048 bins.
_LENGTHS = range(512, 64, -32)
_SHORT_LENGTH = 64  # if the rows are too few for those
_SHORTEST_LENGTH = 32  # if the usual run between gaps leaves over a quarter of even that empty
_WINDOWS_END_TO_END = 6  # about a dozen when they overlap, which is enough for a jackknife

# These bound the time that the transforms take, and the size of the results.
_MOST_COLUMNS = 128
_MOST_WAVES = 64
_MOST_QUIET_BINS = 32

_FEWEST_ON_BINS = 4  # for a transform across the pulse
_COMPONENT_REACH = 10  # components within a tenth of a turn belong to one pulse, and an interpulse does not


@dataclass(frozen=True)
class Layout:
    pulses_per_row: float
    first_pulse: int  # the number of the first row
    length: int  # of a window, in rows
    mean_profile: NDArray[np.float64]  # (bin,)
    columns: NDArray[np.int64]  # (column, member): the bins that are averaged in each column of the LRFS
    on_bins: NDArray[np.int64]  # the main pulse's bins, in order of phase
    off_bins: NDArray[np.int64]  # as many off-pulse bins, or as many as there are
    quiet_bins: NDArray[np.int64]  # a few from all over the off-pulse window
    waves: NDArray[np.float64]  # (wave,): the 2DFS's frequencies across the pulse, in cycles per turn, from 0 up

    @classmethod
    def of(
        cls, mean_profile: NDArray[Any], window: OffPulse, pulse_number: NDArray[np.int64], pulses_per_row: float
    ) -> Layout:
        """From the baseline-free (bin,) mean profile and every row's pulse number."""
        emitting = window.mask if window.mask.all() else ~window.mask
        quietest = longest_run(window.mask)
        on_bins = _main_pulse(mean_profile, emitting, quietest[0])
        margin = max(len(quietest) - len(on_bins), 0) // 2
        quiet_step = window.mask.sum() // _MOST_QUIET_BINS + 1
        # Waves lie twice as close as the pulse's width resolves, so that no drift falls between two.
        wave_step = len(mean_profile) / (2 * len(on_bins))
        time = (pulse_number - pulse_number[0]) / pulses_per_row
        return cls(
            pulses_per_row=pulses_per_row,
            first_pulse=int(pulse_number[0]),
            length=_window_length(time),
            mean_profile=mean_profile.astype(np.float64),
            columns=_columns(emitting),
            on_bins=on_bins,
            off_bins=quietest[margin : margin + len(on_bins)],
            quiet_bins=np.flatnonzero(window.mask)[::quiet_step],
            waves=wave_step * np.arange(min(len(on_bins) + 1, _MOST_WAVES), dtype=np.float64),
        )

    @property
    def signed_waves(self) -> NDArray[np.float64]:
        """The waves of both signs, in order. Subpulses that come later and later have a positive one."""
        return np.concatenate([-self.waves[:0:-1], self.waves])

    def across(self, profiles: NDArray[Any], bins: NDArray[np.int64]) -> NDArray[np.complex64]:
        """The (row, wave) Fourier transform of some neighbouring bins, in which unit white noise has unit power."""
        phase = np.arange(len(bins))[:, None] / len(self.mean_profile)
        basis = np.exp(2j * np.pi * phase * self.waves) / np.sqrt(len(bins))
        real_basis = basis.astype(np.complex64).view(np.float32)
        return (profiles.take(bins, axis=1) @ real_basis).view(np.complex64)

    def in_columns(self, profiles: NDArray[Any]) -> NDArray[np.float32]:
        """(row, column): the on-pulse intensities whose spectra make the LRFS."""
        members = [profiles.take(bins, axis=1) for bins in self.columns.T]
        return np.mean(members, axis=0)


def _columns(emitting: NDArray[np.bool_]) -> NDArray[np.int64]:
    on_bins = np.flatnonzero(emitting)
    size = math.ceil(len(on_bins) / _MOST_COLUMNS)
    padded = [np.pad(run, (0, -len(run) % size), "edge") for run in runs_of(on_bins, 1)]
    return np.concatenate(padded).reshape(-1, size)


def _main_pulse(mean_profile: NDArray[Any], emitting: NDArray[np.bool_], origin: int) -> NDArray[np.int64]:
    """The bins of the brightest run of emission and the components near it. No pulse lies at the bin `origin`."""
    bins = len(mean_profile)
    profile = np.roll(mean_profile, -origin)
    on_bins = np.flatnonzero(np.roll(emitting, -origin))
    parts = runs_of(on_bins, bins // _COMPONENT_REACH + 1)
    main = max(parts, key=lambda part: profile[part].sum())
    count = max(main[-1] - main[0] + 1, _FEWEST_ON_BINS)
    return (origin + main[0] + np.arange(count)) % bins


def _window_length(time: NDArray[np.float64]) -> int:
    """The longest window of which there are about a dozen, and which the runs between long gaps can fill."""
    for length in _LENGTHS:
        if filled_span(time, length) >= 0.9 * _WINDOWS_END_TO_END * length:
            return length
    rows, spans = runs_between_gaps(time, _LENGTHS[-1])
    usual_span = np.average(spans, weights=rows)
    return _SHORT_LENGTH if usual_span >= 0.75 * _SHORT_LENGTH else _SHORTEST_LENGTH
