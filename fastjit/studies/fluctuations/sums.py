"""Sums for the modulation index and the fluctuation spectra, over stretches of rows that may have gaps."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

#: Parts of an observation that are summed apart, so that leaving one out gives an error bar.
SPECTRUM_SEGMENTS, MOMENT_SEGMENTS = 16, 32
_FEWEST_ROWS = 16  # in a window


@dataclass(frozen=True)
class FluctuationLayout:
    """What every stretch of one observation must share."""

    rows: int  # in the whole observation, zapped or not
    pulses_per_row: float
    length: int  # of a window, in rows
    mean_profile: NDArray[np.float64]  # (bin,)
    columns: NDArray[np.int64]  # (column, member): the bins that are averaged in each column of the LRFS
    on_bins: NDArray[np.int64]  # the main pulse's bins, in order of phase
    off_bins: NDArray[np.int64]  # as many off-pulse bins, or as many as there are
    quiet_bins: NDArray[np.int64]  # a few from all over the off-pulse window
    waves: NDArray[np.float64]  # (wave,): the 2DFS's frequencies across the pulse, in cycles per turn, from 0 up

    def across(self, profiles: NDArray[Any], bins: NDArray[np.int64]) -> NDArray[np.complex64]:
        """The (row, wave) Fourier transform of some neighbouring bins, in which unit white noise has unit power."""
        phase = np.arange(len(bins))[:, None] / len(self.mean_profile)
        basis = (np.exp(2j * np.pi * phase * self.waves) / np.sqrt(len(bins))).astype(np.complex64)
        return (profiles.take(bins, axis=1) @ basis.view(np.float32)).view(np.complex64)


@dataclass(frozen=True)
class FluctuationSums:
    """Welch sums over half-overlapping Hann windows, in which a missing row is at the window's mean.

    Frequencies are in the order of an FFT. Divided by `weight`, the power of white noise is its variance.
    """

    moments: NDArray[np.float64]  # (segment, 2, bin): sums and sums of squares, about the mean profile
    count: NDArray[np.float64]  # (segment,)
    variance: NDArray[np.float64]  # (segment,), of the radiometer noise in one bin
    weight: NDArray[np.float64]  # (spectrum segment,): the squared taper, summed over the rows
    power: NDArray[np.float64]  # (spectrum segment, frequency, wave)
    off_power: NDArray[np.float64]  # (frequency, wave)
    longitude_power: NDArray[np.float64]  # (frequency ≥ 0, column)
    quiet_power: NDArray[np.float64]  # (frequency ≥ 0,): the same, averaged over the quiet bins
    #: (frequency ≥ 0, wave): the power spectrum of the rows' tapered powers. It is the covariance of the summed
    #: `power` at frequencies that far apart, which gaps, nulls and scintillation all widen.
    covariance: NDArray[np.float64]
    gap_power: NDArray[np.float64]  # (frequency,): the spectrum of the gaps' departure from an even filling

    @classmethod
    def of(
        cls,
        layout: FluctuationLayout,
        profiles: NDArray[Any],
        pulse_number: NDArray[Any],
        variance: NDArray[Any],
        row: NDArray[np.int64],
    ) -> FluctuationSums:
        """Sum finite, aligned, baseline-free (row, bin) profiles, with their noise variances and row numbers."""
        length, waves = layout.length, len(layout.waves)
        sums = cls(
            *_moments(layout, profiles, variance, row),
            weight=np.zeros(SPECTRUM_SEGMENTS),
            power=np.zeros((SPECTRUM_SEGMENTS, length, waves)),
            off_power=np.zeros((length, waves)),
            longitude_power=np.zeros((length // 2 + 1, len(layout.columns))),
            quiet_power=np.zeros(length // 2 + 1),
            covariance=np.zeros((length // 2 + 1, waves)),
            gap_power=np.zeros(length),
        )
        slot = np.rint((pulse_number - pulse_number[:1]) / layout.pulses_per_row).astype(np.int64)
        starts = _window_starts(slot, length)
        if not starts:
            return sums
        # A power of two brings any units within float32's range, and changes no digit.
        unit = 2.0 ** np.frexp(np.sqrt(sums.moments[:, 1].sum(axis=0).max() / len(profiles)))[1]
        on, off = (layout.across(profiles, bins) / np.float32(unit) for bins in (layout.on_bins, layout.off_bins))
        longitude = np.mean([profiles.take(bins, axis=1) for bins in layout.columns.T], axis=0) / np.float32(unit)
        quiet = profiles.take(layout.quiet_bins, axis=1) / np.float32(unit)
        hann = (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)
        for start in starts:
            rows = slice(*np.searchsorted(slot, [start, start + length]))
            place = slot[rows] - start
            taper = np.zeros(length, np.float32)
            taper[place] = hann[place]
            segment = row[(rows.start + rows.stop) // 2] * SPECTRUM_SEGMENTS // layout.rows
            tapered = _tapered(on[rows], place, taper)
            sums.weight[segment] += taper @ taper
            sums.power[segment] += _power(scipy.fft.fft(tapered, axis=0))
            sums.off_power[:] += _power(scipy.fft.fft(_tapered(off[rows], place, taper), axis=0))
            sums.longitude_power[:] += _power(scipy.fft.rfft(_tapered(longitude[rows], place, taper), axis=0))
            sums.quiet_power[:] += _power(scipy.fft.rfft(_tapered(quiet[rows], place, taper), axis=0)).mean(axis=1)
            energy = _power(tapered)
            # A lone bright row raises every frequency alike, which makes no peak: its own square is left out.
            sums.covariance[:] += _power(scipy.fft.rfft(energy, axis=0)) - np.einsum("tw,tw->w", energy, energy)
            sums.gap_power[:] += _power(np.fft.fft(taper - hann * (taper @ hann) / (hann @ hann)))
        for name, power in (
            ("power", 2),
            ("off_power", 2),
            ("longitude_power", 2),
            ("quiet_power", 2),
            ("covariance", 4),
        ):
            getattr(sums, name)[:] *= unit**power
        return sums

    def merge(self, other: FluctuationSums) -> FluctuationSums:
        return FluctuationSums(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.square(abs(values))


def _tapered(values: NDArray[Any], place: NDArray[np.int64], taper: NDArray[np.float32]) -> NDArray[Any]:
    """(length, column): rows at their places in a window, less their mean."""
    if len(place) < len(taper) or not taper.all():
        values, given = np.zeros((len(taper), values.shape[1]), values.dtype), values
        values[place] = given
    real = values.view(np.float32)
    real = real - taper @ real / taper.sum()
    real *= taper[:, None]
    return real.view(values.dtype)


def _window_starts(slot: NDArray[np.int64], length: int) -> list[int]:
    """Windows spread evenly over each run of rows. A long gap ends a run, and a short run is centred in one."""
    starts: list[int] = []
    for run in np.split(slot, np.flatnonzero(np.diff(slot) > length // 2) + 1):
        if len(run) >= _FEWEST_ROWS:
            spare = int(run[-1] + 1 - run[0]) - length
            count = round(2 * spare / length) + 1
            starts += (
                (run[0] + (np.linspace(0, spare, count) if count > 1 else np.array([spare // 2]))).astype(int).tolist()
            )
    return [start for start in starts if np.ptp(np.searchsorted(slot, [start, start + length])) >= _FEWEST_ROWS]


def _moments(
    layout: FluctuationLayout, profiles: NDArray[Any], variance: NDArray[Any], row: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    segment = row * min(MOMENT_SEGMENTS, layout.rows) // layout.rows
    moments = np.zeros((MOMENT_SEGMENTS, 2, profiles.shape[1]))
    edges = np.union1d(np.flatnonzero(np.diff(segment)) + 1, np.arange(0, len(row), 128))
    for first, last in zip(edges, [*edges[1:], len(row)], strict=False):
        residual = profiles[first:last] - layout.mean_profile
        moments[segment[first]] += residual.sum(axis=0), np.einsum("rb,rb->b", residual, residual)
    count = np.bincount(segment, minlength=MOMENT_SEGMENTS).astype(np.float64)
    return moments, count, np.bincount(segment, variance, MOMENT_SEGMENTS).astype(np.float64)
