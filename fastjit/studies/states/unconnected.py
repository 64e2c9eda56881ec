"""Rows that are not connected in phase, such as epochs that were folded with different ephemerides.

Their principal components hold little but their offsets, so each row is aligned before its shape is measured.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import shift_profiles, wrap
from fastjit.profiles.offpulse import feature_width, find_off_pulse
from fastjit.profiles.toa import MIN_SNR, fit_toas
from fastjit.pulses.drift import centre_of
from fastjit.pulses.pulses import with_zapped
from fastjit.reducers.tiny import TINY
from fastjit.studies.states.classify import MeasuredRows
from fastjit.studies.states.shape_scores import ShapeScores

MOST_SAMPLES = 1 << 22  #: that are held at once to be aligned; thousands of epochs fit
_LEAST_SNR = 3 * MIN_SNR  # of the median row: aligning fainter ones would give their noise a shape
_JUMP_WIDTHS = 3  # of the pulse's edge, or about two FWHM: a row that jumps so far has left the pulse before it
_LEAST_JUMPS = 0.1  # of the steps; switches of mode and the returns of a drifting subpulse are rarer
_SMEARING = 2  # by which the offsets may have widened the mean
_MOST_LEFT = 0.1  # of the variation in shape, once aligned; real single pulses keep far more
_COMPONENTS = 6  # a change shows in the first few, and the rest are single bad rows
_HIGHEST_HARMONIC = 10  # times the pulse's rms harmonic; those above would add only noise to the components
_REFINEMENTS = 2  # of the reference, from one row to the mean of all
_ROUNDING = 1e-6  # of the brightness: what shifting in single precision leaves


def may_be_unconnected(toa: NDArray[Any], snr: NDArray[Any], mean_shape: NDArray[Any]) -> bool:
    """A quick test, from (row,) TOAs against a mean that the offsets may have smeared."""
    timed = np.isfinite(toa) & np.isfinite(snr)
    if timed.sum() < 2:  # offsets all round the turn leave no mean pulse to time against
        return True
    if np.median(snr[timed]) < MIN_SNR:
        return False
    return _share_of_jumps(toa[timed], feature_width(mean_shape) / _SMEARING) > _LEAST_JUMPS


@dataclass(frozen=True)
class AlignedRows:
    """Rows of any phase and flux, each moved on to their common shape."""

    profiles: NDArray[np.float64]  # (row, bin), each of zero mean
    offset: NDArray[np.float64]  # (row,): how late each was, in cycles
    noise: NDArray[np.float64]  # (row,): the rms in one bin

    @classmethod
    def of(cls, profiles: NDArray[Any]) -> AlignedRows:
        """From (row, bin) profiles that are finite and not constant. The median row stays where it was."""
        by_rms = np.argsort(profiles.std(axis=1))
        reference = profiles[by_rms[len(by_rms) // 2]].astype(float)  # the largest may be interference
        for _ in range(_REFINEMENTS + 1):
            offset = np.nan_to_num(fit_toas(profiles, reference, 1, None).toa)
            offset = wrap(offset - centre_of(offset))
            aligned = np.nan_to_num(shift_profiles(profiles, -offset, threads=1)).astype(float)
            reference = _common_shape(aligned)
        noise = np.sqrt(find_off_pulse(reference).variance(aligned))
        return cls(aligned, offset, np.maximum(noise, _ROUNDING * np.linalg.norm(aligned, axis=1)) + TINY)

    @property
    def brightness(self) -> NDArray[np.float64]:
        """(row,), in units in which its error is the noise."""
        return self.profiles @ _common_shape(self.profiles)

    def were_unconnected(self, originals: NDArray[Any]) -> bool:
        """Whether the rows are one bright shape, which jumped about by more than its width."""
        if np.median(self.brightness / self.noise) < _LEAST_SNR:
            return False
        jumps = _share_of_jumps(self.offset, feature_width(_common_shape(self.profiles)))
        before = _variation(originals - originals.mean(axis=1, keepdims=True), self.noise)
        return jumps > _LEAST_JUMPS and _variation(self.profiles, self.noise) < _MOST_LEFT * before

    def measured(self, pulse_number: NDArray[Any], usable: NDArray[np.bool_]) -> MeasuredRows:
        """For an observation of which these are the `usable` rows."""
        brightness = with_zapped(self.brightness, usable)
        error = with_zapped(self.noise, usable)
        return MeasuredRows(pulse_number, brightness, error, brightness / error)

    def shape_scores(self, usable: NDArray[np.bool_]) -> ShapeScores:
        """For an observation of which these are the `usable` rows."""
        # Each row counts alike, whatever its flux, unless it is noisier than most.
        scale = np.hypot(self.brightness / np.median(self.brightness / self.noise), self.noise)
        profiles = self.profiles / scale[:, None]
        noise = self.noise / scale
        shape = _common_shape(self.profiles)
        brightness = profiles @ shape
        residual = profiles - np.outer(brightness, shape)

        spectra = np.fft.rfft(residual)
        rms_harmonic = 1 / (2 * np.pi * feature_width(shape))
        spectra[:, int(_HIGHEST_HARMONIC * rms_harmonic) + 1 :] = 0
        _, _, directions = np.linalg.svd(np.fft.irfft(spectra, len(shape)), full_matrices=False)
        components = directions[:_COMPONENTS]
        scores = residual @ components.T
        return ShapeScores(
            scores=with_zapped(scores, usable),
            centre=np.zeros(len(components)),
            brightness=with_zapped(brightness, usable),
            noise=with_zapped(noise, usable),
            components=components,
            significant=len(components),
            unit=float(max(scores[:, 0].std(), np.median(noise))),
            mean_profile=profiles.mean(axis=0),
            flux_unit=float(self.brightness.mean() / brightness.mean()),
        )


def _common_shape(profiles: NDArray[Any]) -> NDArray[np.float64]:
    """The (bin,) mean of rows that each count alike, with a sum of squares of 1."""
    total = (1 / (np.linalg.norm(profiles, axis=1) + TINY)) @ profiles
    return total / np.linalg.norm(total)


def _variation(profiles: NDArray[Any], noise: NDArray[Any]) -> float:
    """The mean share of a row's power that is neither the common shape nor noise."""
    power = np.sum(profiles**2, axis=1, dtype=float) + TINY
    in_shape = (profiles @ _common_shape(profiles)) ** 2
    return float(np.mean(np.maximum(power - in_shape - profiles.shape[1] * noise**2, 0) / power))


def _share_of_jumps(toa: NDArray[Any], width: float) -> float:
    return float(np.mean(abs(wrap(np.diff(toa))) > _JUMP_WIDTHS * width))
