"""Timing each row against the template."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import centre_of
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.patterns import Pattern
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.toas.first_order import FirstOrderFilters
from fastjit.studies.toas.result import Column, PulseToas
from fastjit.studies.toas.strays import stray_warnings


@dataclass(frozen=True)
class _Fits:
    """The (row,) columns of `PulseToas` that a sweep measures."""

    observed_toa: Column  # less the drift
    aligned_toa: Column  # and less what scintillation adds
    toa_error: Column
    radiometer_error: Column
    amplitude: Column
    amplitude_error: Column
    snr: Column
    mismatch: Column
    rms: Column  # from which the radiometer errors follow
    brightness: Column
    linear_toa: Column
    linear_weight: Column


@study(PulseToas, Topic.PULSES)
def time_rows(pulses: Pulses) -> Sweeping[PulseToas]:
    mean = pulses.mean
    filters = FirstOrderFilters.of(mean, pulses.sums)
    pattern = pulses.scintillation.pattern if pulses.scintillation else None
    amounts = [pattern.amounts] if pattern else []
    without_rows = pattern.for_rows(np.arange(0)) if pattern else None
    fits = (yield from pulses.sweep(functools.partial(_fit, mean, filters, without_rows), *amounts)).joined()
    fits = _Fits(*map(pulses.with_zapped, vars(fits).values()))

    trusted = fits.snr >= mean.least_snr
    residual = _less_median(fits.aligned_toa, trusted)
    warnings = stray_warnings(residual[trusted], "rows' TOAs", mean)
    if faint := int(np.sum(fits.snr < mean.least_snr)):
        warnings.append(
            f"{faint} of {mean.rows} TOAs are below S/N {mean.least_snr:.2g}; "
            "they may have locked on to noise, and statistics set them aside."
        )
    return PulseToas(
        filters=filters,
        median_snr=_median(fits.snr),
        trusted_count=int(trusted.sum()),
        residual_rms=float(residual[trusted].std(ddof=1)) if trusted.sum() > 2 else None,
        median_radiometer_error=_median(fits.radiometer_error[trusted]),
        toa=wrap(fits.observed_toa + mean.drift.at(pulses.pulse_number)),
        toa_error=fits.toa_error,
        radiometer_error=fits.radiometer_error,
        residual=residual,
        amplitude=fits.amplitude,
        amplitude_error=fits.amplitude_error,
        snr=fits.snr,
        noise=np.sqrt(pulses.variance),
        mismatch=fits.mismatch,
        brightness=fits.brightness,
        brightness_error=fits.rms * filters.brightness_error,
        linear_toa=fits.linear_toa,
        linear_toa_error=fits.rms * filters.toa_error,
        linear_weight=fits.linear_weight,
        trusted=trusted,
        warnings=tuple(warnings),
    )


def _fit(
    mean: MeanPulse, filters: FirstOrderFilters, scintillation: Pattern | None, stretch: Stretch, amounts: Any = None
) -> Rowwise[_Fits]:
    fit, radiometer = mean.time(stretch.profiles, 1 / mean.rows, stretch.variance)
    aligned_toa = fit.toa.copy()  # a view would keep all the kernel's columns
    if scintillation:  # a row's own fit is that of the band's sum as it was observed, which pat would give
        added = dataclasses.replace(scintillation, amounts=amounts).in_rows(stretch.profiles)
        fit, radiometer = mean.time(stretch.profiles + added, 1 / mean.rows, stretch.variance)
    brightness, linear_toa, linear_weight = filters.apply(stretch.profiles)
    fits = _Fits(
        observed_toa=fit.toa.copy(),
        aligned_toa=aligned_toa,
        toa_error=fit.toa_error.copy(),
        radiometer_error=radiometer.toa_error,
        amplitude=fit.amplitude.copy(),
        amplitude_error=radiometer.amplitude_error,
        snr=radiometer.snr,
        mismatch=fit.mismatch.copy(),
        rms=np.where(np.isfinite(radiometer.noise), radiometer.noise, np.sqrt(stretch.variance)),
        brightness=brightness,
        linear_toa=linear_toa,
        linear_weight=linear_weight,
    )
    return Rowwise.of(fits)


def _less_median(toa: Column, trusted: NDArray[np.bool_]) -> Column:
    """The median is that of the trusted TOAs, if there are any."""
    chosen = toa[trusted if trusted.any() else np.isfinite(toa)]
    return wrap(toa - (centre_of(chosen) if chosen.size else np.nan))


def _median(values: Column) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None
