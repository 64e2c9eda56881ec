"""Writing up the jitter: per pulse, against averaging and S/N, by arrival time, as a model, and corrected."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.modelling.fit import ModelFit
from fastjit.analysis.timing.arrival import ArrivalGroups
from fastjit.analysis.timing.averaging import scatter_against_snr, scatter_curves
from fastjit.analysis.timing.correction import correct_ladder
from fastjit.analysis.timing.jitter import measure_jitter, over_time
from fastjit.analysis.timing.shape_scores import ShapeBasis, Timed
from fastjit.formats.model_file import model_text
from fastjit.formats.outputs.correction_file import FILE_NAME, correction_text
from fastjit.model.components import mean_profile
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Scrunched
from fastjit.pulses.mean_pulse import MeanPulse, Measured
from fastjit.results.estimate import Unsupported


def describe_jitter(data: Scrunched, mean: MeanPulse, pulses: Measured, findings: Findings) -> None:
    observation = data.plan.observation
    per_row, period = observation.pulses_per_row, observation.period
    jitter = measure_jitter(pulses, data.pulse_number, per_row, mean)
    findings.note(
        jitter_per_pulse=jitter.per_pulse,
        jitter_one_hour_s=over_time(jitter.per_pulse, period, 3600, observation.header.gate),
        radiometer_per_pulse=jitter.radiometer,
        jitter_block_rows=jitter.block,
    )
    found = scatter_against_snr(pulses["toa_residual"], pulses["toa_radiometer_error"], pulses["snr"], mean.least_snr)
    findings.put(
        snr_range=found.snr,
        snr_range_toas=found.toas,
        snr_range_scatter=found.scatter,
        snr_range_scatter_error=found.scatter_error,
        snr_range_radiometer=found.radiometer,
    )


def describe_averages(
    in_order: list[Timed], shuffled: list[Timed], pulses_per_row: float, mean: MeanPulse, findings: Findings
) -> None:
    curves = scatter_curves(in_order, shuffled, pulses_per_row, mean.least_snr)
    findings.put(**{name: values for name, values in vars(curves).items() if isinstance(values, np.ndarray)})
    findings.put(toa_scatter_fit=curves.scatter_law.curve, mean_mismatch_fit=curves.mismatch_law.curve)
    findings.note(scatter_over_shuffled=curves.shuffled_ratio)
    for name, law in (
        ("scatter", curves.scatter_law),
        ("shuffled", curves.shuffled_law),
        ("mismatch", curves.mismatch_law),
    ):
        findings.note(
            **{f"{name}_low_slope": law.low_slope, f"{name}_high_slope": law.high_slope, f"{name}_break": law.break_at}
        )


def describe_arrivals(groups: ArrivalGroups, findings: Findings) -> None:
    findings.put(
        arrival_label=groups.label,
        arrival_toa=groups.toa,
        arrival_pulses=groups.pulses,
        arrival_profile=groups.profile,
        arrival_scores=groups.scores,
    )
    findings.note(arrival_width=groups.width, brightness_toa_correlation=groups.brightness_correlation)


def describe_model(fit: ModelFit | Unsupported, bins: int, findings: Findings) -> None:
    if isinstance(fit, Unsupported):
        findings.note(model_components=[], model_jitter_per_pulse=fit, model_misfit=None, model_p_value=None)
        return
    findings.put(model_profile=[mean_profile((part,), bins) for part in fit.model.components])
    findings.note(
        model_components=[vars(part) for part in fit.components],
        model_jitter_per_pulse=fit.jitter_per_pulse,
        model_misfit=fit.reduced_chi_squared,
        model_p_value=fit.p_value,
    )
    if fit.warning:
        findings.warn(fit.warning)
    comment = (
        f"Fitted by fastjit, with a reduced chi-square of {fit.reduced_chi_squared:.2f}. summary.json has the errors."
    )
    findings.writer.put_text("model.toml", model_text(fit.model, comment))


def describe_correction(
    data: Scrunched,
    mean: MeanPulse,
    basis: ShapeBasis,
    in_order: list[Timed],
    residual: NDArray[Any],
    findings: Findings,
) -> None:
    held_out, correction = correct_ladder(in_order, mean, basis, data.plan.observation.pulses_per_row)
    findings.put(
        toa_corrected=held_out[0].corrected(residual, data.usable),
        corrected_ratio=[getattr(level.ratio, "value", np.nan) for level in held_out],
        corrected_ratio_error=[getattr(level.ratio, "error", np.nan) for level in held_out],
        corrected_components=[level.components for level in held_out],
    )
    findings.note(correction_ratio=held_out[0].ratio, correction_components=held_out[0].components)
    if correction:
        correction = dataclasses.replace(correction, source=data.plan.observation.header.source, band=data.plan.band)
        findings.writer.put_text(FILE_NAME, correction_text(correction))
