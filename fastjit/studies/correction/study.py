"""Fitting a correction at each size of average."""

import dataclasses

import numpy as np

from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate
from fastjit.studies.averaging.result import ScatterCurves
from fastjit.studies.components.result import Decomposition
from fastjit.studies.components.shapes import ShapeBasis
from fastjit.studies.correction.figures import correction, findings
from fastjit.studies.correction.file import correction_text
from fastjit.studies.correction.regression import correct_every_size
from fastjit.studies.correction.result import FittedCorrection
from fastjit.studies.study import Topic, study
from fastjit.studies.toas.result import PulseToas

_UNKNOWN = Estimate(np.nan, np.nan)


@study(FittedCorrection, Topic.JITTER, [correction], findings)
def fit_shape_correction(
    pulses: Pulses, toas: PulseToas, components: Decomposition, averages: ScatterCurves
) -> FittedCorrection:
    basis = ShapeBasis.of(pulses.mean, components.principal)
    held_out, saved = correct_every_size(averages.in_order, pulses.mean, basis, pulses.pulses_per_row)
    if saved:
        saved = dataclasses.replace(saved, source=pulses.observation.header.source, band=pulses.plan.band)
    ratios = [size.ratio if isinstance(size.ratio, Estimate) else _UNKNOWN for size in held_out]
    single_rows = held_out[0]
    return FittedCorrection(
        ratio=single_rows.ratio,
        components=single_rows.components,
        toa_corrected=single_rows.corrected(toas.residual, pulses.usable),
        ratio_by_size=np.array([ratio.value for ratio in ratios]),
        ratio_by_size_error=np.array([ratio.error for ratio in ratios]),
        components_by_size=np.array([size.components for size in held_out]),
        text=correction_text(saved) if saved else None,
        toa=toas.residual,
        correction=saved,
    )
