"""Fitting a correction at each size of average."""

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate
from fastjit.studies.averaging.averages import TimedAverages
from fastjit.studies.averaging.result import ScatterCurves
from fastjit.studies.components.result import Decomposition
from fastjit.studies.components.shapes import ShapeBasis
from fastjit.studies.correction.figures import correction, findings
from fastjit.studies.correction.file import correction_text
from fastjit.studies.correction.held_out import HeldOut, fit_correction
from fastjit.studies.correction.regression import ShapeCorrection
from fastjit.studies.correction.result import FittedCorrection
from fastjit.studies.study import Topic, study
from fastjit.studies.toas.result import PulseToas

_UNKNOWN = Estimate(np.nan, np.nan)


@study(FittedCorrection, Topic.JITTER, [correction], findings)
def fit_shape_correction(
    pulses: Pulses, toas: PulseToas, components: Decomposition, averages: ScatterCurves
) -> FittedCorrection:
    sizes = [_fit_size(pulses, timed, rows=2**level) for level, timed in enumerate(averages.in_order)]
    saved = _to_save(pulses, components, sizes)
    ratios = [size.ratio if isinstance(size.ratio, Estimate) else _UNKNOWN for size in sizes]
    single_rows = sizes[0]
    corrected = single_rows.corrected(toas.residual, pulses.usable)
    if pulses.veto is not None:
        corrected[:] = np.nan
    return FittedCorrection(
        ratio=single_rows.ratio,
        components=single_rows.components,
        toa_corrected=corrected,
        ratio_by_size=np.array([ratio.value for ratio in ratios]),
        ratio_by_size_error=np.array([ratio.error for ratio in ratios]),
        components_by_size=np.array([size.components for size in sizes]),
        text=correction_text(saved) if saved else None,
        toa=toas.residual,
        correction=saved,
    )


def _fit_size(pulses: Pulses, timed: TimedAverages, rows: int) -> HeldOut:
    """For averages of so many rows."""
    if pulses.veto is not None:
        return HeldOut(pulses.veto)
    pulse_number = _mean_pulse_numbers(pulses, len(timed.toa), rows)
    mean = pulses.mean
    return fit_correction(timed, pulse_number, mean.drift.degree, mean.least_snr, rows * pulses.pulses_per_row)


def _mean_pulse_numbers(pulses: Pulses, averages: int, rows: int) -> NDArray[np.float64]:
    averaged = pulses.pulse_number[pulses.usable][: averages * rows]
    return averaged.reshape(averages, rows).mean(axis=1)


def _to_save(pulses: Pulses, components: Decomposition, sizes: list[HeldOut]) -> ShapeCorrection | None:
    """None unless it helps at some size."""
    template = pulses.mean.template
    if template is None or not any(size.components for size in sizes):
        return None
    return ShapeCorrection(
        template=template.profile,
        basis=ShapeBasis.of(pulses.mean, components.principal),
        regressions=tuple(size.regression for size in sizes if size.regression),
        source=pulses.observation.header.source,
        band=pulses.plan.band,
    )
