"""The first stages on the band-summed pulses: drift, mean profile, ACFs, PCA and each pulse's TOA."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis import pca
from fastjit.engine.pieces import Piece
from fastjit.engine.plan import spread_rows
from fastjit.errors import InputError
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Batch, Scrunched
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import feature_width
from fastjit.profiles.template import Template, effective_width
from fastjit.pulses.alignment import Alignment, align, refit_drift, time_sums
from fastjit.pulses.drift import Drift
from fastjit.pulses.mean_pulse import MeanPulse, Measured, aligned_rows, summarise_rows, with_zapped
from fastjit.reducers.covariance import Covariance
from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.reducers.sums import ProfileSums, segment_of
from fastjit.results.estimate import Unsupported

_NOT_KEPT = "toa_error", "amplitude_error", "mismatch", "acf_width"  # in memory, since no later stage needs them


@dataclass(frozen=True)
class Sample:
    """As many usable rows as may be in one place, and what they say of them all."""

    profiles: NDArray[np.float32]  # (row, bin), less drift and baseline
    alignment: Alignment


def take_sample(data: Scrunched, surveyed: Alignment | None, given: Template | None) -> Sample:
    """Find the drift of all the rows. The survey's alignment stands if it saw as many as the sample holds."""
    candidates, number = np.flatnonzero(data.usable), data.pulse_number
    if not candidates.size:
        name = data.plan.observation.name
        raise InputError(f"{name}: every profile is zapped, constant or NaN; check the data and their weights.")
    runs = [candidates[run] for run in spread_rows(len(candidates), data.plan.sample_rows, 1)]
    profiles = np.concatenate(list(data.runner.stream("Sampling", [data.rows_task(np.asarray, run) for run in runs])))
    rows, alignment = np.concatenate(runs), surveyed
    if alignment is None or len(alignment.variances) < len(rows):
        with data.runner.timing("Solving"):
            alignment = align(profiles, number[rows], number.mean(), given)
    if len(rows) < len(candidates) and alignment.template:
        timed = data.runner.stream("Fitting the drift", data.tasks(_time_sums, alignment, len(candidates)))
        alignment = dataclasses.replace(alignment, drift=refit_drift(np.concatenate(list(timed)), alignment))
    return Sample(aligned_rows(profiles, number[rows], alignment.drift, alignment.noise), alignment)


def _time_sums(alignment: Alignment, rows: int, batch: Batch, *pieces: Piece) -> NDArray[np.float64]:
    band, usable = batch.usable_rows(pieces)
    return time_sums(band, batch.pulse_number[usable], alignment, rows)


def sum_pulses(data: Scrunched, sample: Sample, findings: Findings) -> tuple[ProfileSums, Covariance]:
    harmonics, alignment = pca.harmonics_needed(sample.profiles), sample.alignment
    if harmonics > pca.MOST_HARMONICS:
        harmonics = pca.MOST_HARMONICS
        findings.warn(
            f"The pulses have structure above harmonic {harmonics}, which the principal components leave out."
        )
    tasks = data.tasks(_summarise, alignment.drift, alignment.noise, harmonics, len(data.usable))
    sums, moments = data.runner.merge("Summing pulses", tasks)
    findings.put(power_spectrum=sums.power.sum(axis=0) / moments.count)
    return sums, moments


def _summarise(
    drift: Drift, noise: Noise, harmonics: int, rows: int, batch: Batch, *pieces: Piece
) -> tuple[ProfileSums, Covariance]:
    band, usable = batch.usable_rows(pieces)
    segment = segment_of(batch.rows.start + np.flatnonzero(usable), rows)
    return summarise_rows(aligned_rows(band, batch.pulse_number[usable], drift, noise), noise, harmonics, segment)


def describe_mean(mean: MeanPulse, pulses_per_row: float, findings: Findings) -> None:
    acfs, components, bins = mean.acfs, mean.components, len(mean.profile)
    findings.put(
        bin=np.arange(bins),
        lag=np.arange(len(acfs.single)) / bins,
        template=mean.template.profile if mean.template else np.full(bins, np.nan),
        mean_profile=mean.profile,
        off_pulse=mean.noise.window.mask,
        acf_single=acfs.single,
        acf_average=acfs.average,
        pca_components=components.components,
        pca_variance=components.variances,
    )
    findings.note(
        least_snr=mean.least_snr,
        effective_width=effective_width(mean.template.profile) if mean.template else None,
        drift_per_pulse=mean.drift.estimate,
        drift_pivot=mean.drift.pivot,
        drift_set_aside=mean.drift.set_aside,
        acf_jitter_parameter=acfs.jitter_parameter,
        acf_single_width=acfs.single_width,
        acf_average_width=acfs.average_width,
        acf_largest_lag=(acfs.lags - 1) / bins,
        significant_components=components.significant,
        pca_noise_edge=components.noise_edge,
    )
    if pulses_per_row > 1:
        reason = f"each row averages {pulses_per_row:.0f} pulses, so no single pulse's ACF is seen"
        findings.note(acf_jitter_parameter=Unsupported(reason))
    if mean.template is None:
        findings.warn(
            "No pulse stands above the noise, so there are no TOAs. Check the period and DM, or give --template."
        )
        findings.note(**dict.fromkeys(["drift_per_pulse", "acf_jitter_parameter"], Unsupported("no pulse was found")))
        return
    if mean.drift.rate and isinstance(mean.drift.estimate, Unsupported):
        findings.warn(f"A drift of about {mean.drift.rate:.3g} cycles per pulse was taken out, but has no error bar.")
    if not mean.noise.window.clean:
        findings.warn(
            "Emission fills nearly the whole turn. The baseline is its faintest part, and the noise is taken to be "
            "white."
        )
    if abs((factor := mean.noise.inflation(mean.template.profile, 1)) - 1) > 0.1:
        findings.warn(
            f"The off-pulse noise is not white: TOA errors are {factor:.2f} times those of white noise. "
            "toa_radiometer_error allows for this; toa_error, like pat's, does not."
        )


def measure_pulses(data: Scrunched, mean: MeanPulse, findings: Findings) -> Measured:
    """Write what is measured of each pulse, and return what later stages need of that."""
    rows, first = len(data.usable), 0
    kept: Measured = {}
    for measured in data.runner.stream("Timing pulses", data.tasks(_measure, mean)):
        findings.writer.put_rows(first, rows, **measured)
        for name, values in measured.items():
            if name not in _NOT_KEPT:
                if not first:
                    kept[name] = np.empty((rows, *values.shape[1:]), np.float32 if values.ndim > 1 else np.float64)
                kept[name][first : first + len(values)] = values
        first += len(measured["toa"])
    snr, strong = kept["snr"], kept["snr"] >= mean.least_snr
    kept["toa_residual"] = mean.residuals(kept.pop("toa"), snr, data.pulse_number)
    findings.put(pulse_number=data.pulse_number, toa_residual=kept["toa_residual"])
    findings.note(
        median_snr=_median(snr),
        strong_toas=strong.sum(),
        toa_residual_rms=kept["toa_residual"][strong].std(ddof=1) if strong.sum() > 2 else None,
        median_radiometer_error=_median(kept["toa_radiometer_error"][strong]),
    )
    warn_of_strays(kept["toa_residual"][strong], "rows' TOAs", mean, findings)
    if weak := int(np.sum(snr < mean.least_snr)):
        findings.warn(
            f"{weak} of {mean.rows} TOAs are below S/N {mean.least_snr:.2g}; "
            "they may have locked on to noise, and statistics set them aside."
        )
    return kept


def warn_of_strays(residuals: NDArray[np.float64], name: str, mean: MeanPulse, findings: Findings) -> None:
    """Of trusted TOAs that lie both far beyond the others and beyond the pulse's own width."""
    if len(residuals) < 8:
        return
    distance = abs(residuals - np.median(residuals))
    if strays := int(np.sum(distance > max(6 * MAD_TO_SIGMA * np.median(distance), 2 * feature_width(mean.shape)))):
        findings.warn(
            f"{strays} of {len(residuals)} {name} lie far from the rest, on another component or on interference. "
            "They swell the scatter of such TOAs, but not that of long averages."
        )


def _measure(mean: MeanPulse, batch: Batch, *pieces: Piece) -> Measured:
    band, usable = batch.usable_rows(pieces)
    number = batch.pulse_number[usable]
    return with_zapped(mean.measure(aligned_rows(band, number, mean.drift, mean.noise), number), usable)


def _median(values: NDArray[np.float64]) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None
