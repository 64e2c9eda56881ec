"""The stages that work on the band-summed pulses: drift, mean profile, ACFs, PCA and each pulse's TOA."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.analysis import pca
from fastjit.analysis.acf import AcfComparison, compare_acfs, pulse_widths
from fastjit.analysis.alignment import Alignment, refit_drift, remove_drift, time_sums
from fastjit.analysis.drift import Drift, centre_of
from fastjit.analysis.estimate import Estimate
from fastjit.analysis.noise import Noise
from fastjit.analysis.profiles import wrap
from fastjit.analysis.template import Template, denoise_template
from fastjit.analysis.toa import least_snr, time_aligned, with_radiometer_noise
from fastjit.formats.results import ResultsWriter
from fastjit.pipeline.pieces import Piece, joined
from fastjit.pipeline.plan import Plan, spread_rows
from fastjit.pipeline.runner import Runner, task
from fastjit.reducers.covariance import Covariance
from fastjit.reducers.sums import ProfileSums, segment_of


@dataclass(frozen=True)
class Batch:
    """The rows of some consecutive pieces."""

    rows: slice
    pulse_number: NDArray[np.int64]


@dataclass(frozen=True)
class Scrunched:
    """The pieces that the pass over the cube left, wherever they are."""

    plan: Plan
    runner: Runner
    pieces: list[Any]

    def tasks(self, function: Callable[..., Any], *arguments: Any) -> list[Delayed]:
        """A task of `function(*arguments, batch, *pieces)` for each batch."""
        blocks, tasks = self.plan.blocks, []
        for span in self.plan.batches:
            rows = slice(blocks[span.start].start, blocks[span.stop - 1].stop)
            batch = Batch(rows, self.plan.observation.rows.pulse_number[rows])
            tasks.append(task(functools.partial(function, *arguments, batch), *self.pieces[span]))
        return tasks


@dataclass(frozen=True)
class MeanPulse:
    """What is known once every pulse has been aligned and summed."""

    drift: Drift
    noise: Noise
    template: Template | None
    rows: int  # that are not zapped
    acfs: AcfComparison
    components: pca.PrincipalComponents

    @property
    def least_snr(self) -> float:
        return least_snr(self.noise, self.template)


def take_sample(data: Scrunched, usable: NDArray[np.bool_]) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """As many usable band-summed rows as may be in one place, and their row numbers."""
    candidates = np.flatnonzero(usable)
    rows = np.concatenate([candidates[run] for run in spread_rows(len(candidates), data.plan.sample_rows, 1)])
    tasks = [
        task(functools.partial(_pick_rows, chosen - block.start), piece)
        for block, piece in zip(data.plan.blocks, data.pieces, strict=True)
        if (chosen := rows[(rows >= block.start) & (rows < block.stop)]).size
    ]
    return np.concatenate(list(data.runner.stream("Sampling", tasks))), rows


def _pick_rows(rows: NDArray[np.int64], piece: Piece) -> NDArray[np.float32]:
    return piece["band"][rows]


def _usable_rows(batch: Batch, pieces: tuple[Piece, ...]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    usable = joined("row_weight", pieces) > 0
    band = joined("band", pieces)
    return band if usable.all() else band[usable], usable


def fit_whole_drift(data: Scrunched, alignment: Alignment, rows: int) -> Drift:
    """Refit the drift of a sample to all the rows."""
    return refit_drift(
        np.concatenate(list(data.runner.stream("Fitting the drift", data.tasks(_time_sums, alignment, rows)))),
        alignment,
    )


def _time_sums(alignment: Alignment, rows: int, batch: Batch, *pieces: Piece) -> NDArray[np.float64]:
    band, usable = _usable_rows(batch, pieces)
    return time_sums(band, batch.pulse_number[usable], alignment, rows)


def _aligned(
    drift: Drift, noise: Noise, batch: Batch, pieces: tuple[Piece, ...]
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The usable rows less their drift and baseline, and which rows those are."""
    band, usable = _usable_rows(batch, pieces)
    aligned = remove_drift(band, batch.pulse_number[usable], drift)
    aligned -= noise.window.baseline(aligned)[:, None]
    return aligned, usable


def _summarise(
    drift: Drift, noise: Noise, harmonics: int, rows: int, batch: Batch, *pieces: Piece
) -> tuple[ProfileSums, Covariance]:
    aligned, usable = _aligned(drift, noise, batch, pieces)
    segment = segment_of(batch.rows.start + np.flatnonzero(usable), rows)
    return ProfileSums.of(aligned, noise.window.variance(aligned), segment), Covariance.of(
        pca.features(aligned, harmonics)
    )


def find_mean_pulse(
    data: Scrunched,
    alignment: Alignment,
    sample: NDArray[np.float32],
    given: Template | None,
    writer: ResultsWriter,
    warnings: list[str],
) -> MeanPulse:
    observation, drift, noise = data.plan.observation, alignment.drift, alignment.noise
    harmonics = pca.harmonics_needed(sample)
    if harmonics > pca.MOST_HARMONICS:
        harmonics = pca.MOST_HARMONICS
        warnings.append(
            f"The pulses have structure above harmonic {harmonics}, which the principal components leave out."
        )
    sums, moments = data.runner.merge(
        "Summing pulses", data.tasks(_summarise, drift, noise, harmonics, observation.pulses)
    )
    with data.runner.timing("Solving"):
        template = given or denoise_template(sums.mean_profile, noise, sums.mean_variance / moments.count)
        misalignment = (
            drift.estimate.error * observation.rows.pulse_number.std() if isinstance(drift.estimate, Estimate) else 0.0
        )
        components = pca.find_components(
            moments, observation.bins, noise, sums.mean_variance, alignment.variances, misalignment
        )
        acfs = compare_acfs(sums, noise)
    writer.put(
        bin=np.arange(observation.bins),
        lag=np.arange(len(acfs.single)) / observation.bins,
        template=template.profile if template else np.full(observation.bins, np.nan),
        mean_profile=sums.mean_profile,
        off_pulse=noise.window.mask,
        power_spectrum=sums.power.sum(axis=0) / moments.count,
        acf_single=acfs.single,
        acf_average=acfs.average,
        pca_components=components.components,
        pca_variance=components.variances,
    )
    return MeanPulse(drift, noise, template, moments.count, acfs, components)


def _measure(mean: MeanPulse, batch: Batch, *pieces: Piece) -> dict[str, NDArray[np.float64]]:
    aligned, usable = _aligned(mean.drift, mean.noise, batch, pieces)
    variance = mean.noise.window.variance(aligned)
    fit = time_aligned(aligned, mean.template, variance / mean.rows)
    radiometer = with_radiometer_noise(fit, variance, mean.noise, mean.template)
    measured = {
        "toa": wrap(fit.toa + mean.drift.at(batch.pulse_number[usable])),
        "toa_error": fit.toa_error,
        "toa_radiometer_error": radiometer.toa_error,
        "amplitude": fit.amplitude,
        "amplitude_error": radiometer.amplitude_error,
        "snr": radiometer.snr,
        "noise": np.sqrt(variance),
        "mismatch": fit.mismatch,
        "acf_width": pulse_widths(aligned, variance, mean.noise),
        "pca_scores": mean.components.scores(aligned),
    }
    for name, values in measured.items():
        measured[name] = np.full((len(usable), *values.shape[1:]), np.nan)
        measured[name][usable] = values
    return measured


def measure_pulses(data: Scrunched, mean: MeanPulse, writer: ResultsWriter) -> dict[str, NDArray[np.float64]]:
    """Write what is measured of each pulse, and return the variables that the summary needs."""
    observation, first = data.plan.observation, 0
    kept = {name: np.empty(observation.pulses) for name in ("toa", "toa_radiometer_error", "snr")}
    for measured in data.runner.stream("Timing pulses", data.tasks(_measure, mean)):
        writer.put_rows(first, observation.pulses, **measured)
        for name, values in kept.items():
            values[first : first + len(measured[name])] = measured[name]
        first += len(measured["toa"])
    steady = wrap(kept["toa"] - mean.drift.at(observation.rows.pulse_number))
    strong = kept["snr"] >= mean.least_snr
    trusted = steady[strong if strong.any() else np.isfinite(steady)]
    kept["toa_residual"] = wrap(steady - (centre_of(trusted) if trusted.size else np.nan))
    writer.put(pulse_number=observation.rows.pulse_number, toa_residual=kept["toa_residual"])
    return kept
