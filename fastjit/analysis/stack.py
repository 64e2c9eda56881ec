"""Pulses in memory, prepared as `analyze` prepares them, so that each method can be called alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.analysis import pca
from fastjit.errors import InputError
from fastjit.profiles.arrays import as_profiles, shift_profiles
from fastjit.profiles.noise import Noise
from fastjit.profiles.template import check_template, normalise_template
from fastjit.pulses.alignment import align
from fastjit.pulses.mean_pulse import MeanPulse, Measured, aligned_rows, summarise_rows, with_zapped
from fastjit.reducers.sums import segment_of


@dataclass(frozen=True)
class PulseStack:
    profiles: NDArray[np.float32]  # (row, bin), less drift and baseline; NaN where zapped
    pulse_number: NDArray[np.int64]
    usable: NDArray[np.bool_]
    mean: MeanPulse
    measured: Measured

    @classmethod
    def of(
        cls, profiles: ArrayLike, pulse_number: ArrayLike | None = None, template: ArrayLike | None = None
    ) -> PulseStack:
        """Fit and take out the drift of (pulse, bin) profiles, and measure each one."""
        rows, number, usable = checked_rows(profiles, pulse_number)
        given = None if template is None else normalise_template(check_template(template, rows.shape[1]))
        alignment = align(rows, number[usable], number.mean(), given)
        aligned = aligned_rows(rows, number[usable], alignment.drift, alignment.noise)
        harmonics = min(pca.harmonics_needed(rows), pca.MOST_HARMONICS)
        segment = segment_of(np.flatnonzero(usable), len(usable))
        sums, moments = summarise_rows(aligned, alignment.noise, harmonics, segment)
        mean = MeanPulse.solve(sums, moments, alignment, given, number.std())
        measured = with_zapped(mean.measure(aligned, number[usable]) | {"profiles": aligned}, usable)
        measured["toa_residual"] = mean.residuals(measured["toa"], measured["snr"], number)
        return cls(measured.pop("profiles"), number, usable, mean, measured)

    @property
    def noise(self) -> Noise:
        return self.mean.noise

    @property
    def variance(self) -> NDArray[np.float64]:
        return self.measured["noise"] ** 2

    @property
    def mean_profile(self) -> NDArray[np.float64]:
        return self.mean.profile

    @property
    def components(self) -> pca.PrincipalComponents:
        return self.mean.components


def checked_rows(
    profiles: ArrayLike, pulse_number: ArrayLike | None
) -> tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.bool_]]:
    """The rows that are not zapped, less their means; every row's pulse number; and which rows those are."""
    array = as_profiles(profiles)
    if array.ndim != 2:
        raise InputError(f"profiles: their shape is {array.shape}; give (pulse, bin), summed over frequency.")
    number = np.arange(len(array)) if pulse_number is None else np.asarray(pulse_number)
    if number.shape != array.shape[:1] or (number != np.rint(number)).any() or (np.diff(number) <= 0).any():
        raise InputError(f"pulse_number: give {len(array)} whole numbers that rise from row to row.")
    rows = shift_profiles(array, 0.0)
    usable = np.isfinite(rows[:, 0])
    if not usable.any():
        raise InputError("profiles: every one is constant or NaN; check the data.")
    return rows if usable.all() else rows[usable], number.astype(np.int64), usable
