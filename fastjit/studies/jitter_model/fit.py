"""The paper's jitter model fitted to data: Gaussian components, each with its modulation index and jitter parameter.

The model's mean and covariance are matched to the pulses'. Errors come from the scatter between segments of
the observation, so they allow for heavy tails and for pulses that are correlated within a segment.
"""

from __future__ import annotations

import math

import numpy as np

from fastjit.formats.model_file import model_text
from fastjit.model.components import Component, mean_profile
from fastjit.model.model import MOST_PULSES, MOST_PULSES_PER_ROW, Model
from fastjit.results.estimate import Unsupported, none_found
from fastjit.studies.jitter_model.errors import FittedParameters, goodness_of_fit
from fastjit.studies.jitter_model.least_squares import Solution, refine
from fastjit.studies.jitter_model.moments import Moments
from fastjit.studies.jitter_model.parameters import without_variation
from fastjit.studies.jitter_model.result import FALSE_ALARM, FittedComponent, ModelFit
from fastjit.studies.jitter_model.search import find_components
from fastjit.studies.jitter_model.smoothing import SampleSums, Smoothing

_FEWEST_ROWS = 32  # for a covariance
_FEWEST_SEGMENTS = 8  # for their scatter to give errors
# The χ² that variation must gain, which noise does not: so much in all, and so much more for each component's m and f.
_VARIATION_GAIN = 20
_VARIATION_GAIN_A_COMPONENT = 3
_JITTER_SIGMA = 3
_MISFIT_JITTER_SIGMA = 1  # pulses that vary, and not as the model does, surely have jitter
_PEAK_BINS = 4096  # which resolve the peak of any component


def solve_model(
    smoothing: Smoothing, sums: SampleSums, pulses_per_row: float, period: float | None
) -> ModelFit | Unsupported:
    """Fit the model to what `smoothing.summarise` gave for all the rows."""
    if sums.count.sum() < _FEWEST_ROWS or np.count_nonzero(sums.count) < _FEWEST_SEGMENTS:
        return Unsupported(f"the rows are too few; it needs {_FEWEST_ROWS}, spread over {_FEWEST_SEGMENTS} stretches")
    moments = Moments.of(smoothing, sums, pulses_per_row)
    solution = find_components(moments)
    misfit, p_value = goodness_of_fit(moments, solution)
    describes_data = p_value > FALSE_ALARM
    if describes_data:
        # Measured weights favour what was low by chance, which biases m and f down. The model's own do not.
        moments = Moments.of(smoothing, sums, pulses_per_row, moments.covariance(solution.parameters))
        solution = refine(moments, Solution.at(moments, solution.parameters, solution.common), tolerance=0)

    steady = Solution.at(moments, without_variation(solution.parameters), common=False)
    varies = steady.cost - solution.cost > _VARIATION_GAIN + _VARIATION_GAIN_A_COMPONENT * solution.count
    best = solution if varies else steady
    fitted = FittedParameters.of(moments, solution, best.parameters, describes_data)
    components = fitted.components(moments.unit)
    common = fitted.common_modulation()
    least_sigma = _MISFIT_JITTER_SIGMA if varies and not describes_data else _JITTER_SIGMA

    model = _as_model(components, common.value, len(smoothing.weights), sums, pulses_per_row, period)
    comment = f"Fitted by fastjit, with a reduced chi-square of {misfit:.2f}. summary.json has the errors."
    if not describes_data:
        comment += " It does not describe the data."
    warning = (
        f"Independent Gaussian components do not describe these pulses (reduced χ² {misfit:.2f}, p = {p_value:.1g}), "
        "so the fitted model is only an approximation, and the jitter that it predicts should not be quoted."
    )
    return ModelFit(
        components=components,
        common_modulation=common if best.common else none_found("the components' own modulation is enough"),
        jitter_per_pulse=fitted.jitter(solution, least_sigma),
        reduced_chi_squared=misfit,
        p_value=p_value,
        profiles=np.array([mean_profile((part,), model.bins) for part in model.components]),
        model=model,
        text=model_text(model, comment),
        warnings=() if describes_data else (warning,),
    )


def _as_model(
    fitted: tuple[FittedComponent, ...],
    common: float,
    bins: int,
    sums: SampleSums,
    pulses_per_row: float,
    period: float | None,
) -> Model:
    components = tuple(
        Component(part.phase.value, part.width.value, part.amplitude.value, part.modulation.value, part.jitter.value)
        for part in fitted
    )
    whole_pulses = min(round(pulses_per_row), MOST_PULSES_PER_ROW)
    noise = math.sqrt(sums.variance.sum() / sums.count.sum() * pulses_per_row)
    peak = float(mean_profile(components, _PEAK_BINS).max())
    return Model(
        components,
        pulses=min(int(sums.count.sum()), MOST_PULSES // whole_pulses),
        bins=bins,
        snr=peak / noise if noise else math.inf,
        period=period or Model.period,
        source="fitted model",
        pulses_per_row=whole_pulses,
        common_modulation=common,
    )
