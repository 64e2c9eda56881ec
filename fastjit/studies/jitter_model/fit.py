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
from fastjit.studies.jitter_model.errors import (
    common_modulation,
    describe_components,
    find_scatters,
    goodness_of_fit,
    predicted_jitter,
)
from fastjit.studies.jitter_model.moments import JITTER, MODULATION, Moments, component_rows
from fastjit.studies.jitter_model.probes import Probes, ProbeSums
from fastjit.studies.jitter_model.result import FALSE_ALARM, FittedComponent, ModelFit
from fastjit.studies.jitter_model.search import Solution, find_components, refine

_FEWEST_ROWS = 32
_VARYING = 20  # the χ² that variation must gain, besides 3 for each component


def solve_model(probes: Probes, sums: ProbeSums, pulses_per_row: float, period: float | None) -> ModelFit | Unsupported:
    """Fit the model to what `probes.summarise` gave for all the rows."""
    rows, segments = int(sums.count.sum()), np.count_nonzero(sums.count)
    if rows < _FEWEST_ROWS or segments < 8:
        return Unsupported(f"the rows are too few; it needs {_FEWEST_ROWS}, spread over 8 stretches")
    moments = Moments.of(probes, sums, pulses_per_row)
    solution = find_components(moments)
    goodness = goodness_of_fit(moments, solution)
    if trusted := goodness[1] > FALSE_ALARM:
        # Measured weights favour what was low by chance, which biases m and f down. The model's own do not.
        moments = Moments.of(probes, sums, pulses_per_row, moments.covariance(solution.parameters))
        solution = refine(moments, Solution.at(moments, solution.parameters, solution.common), tolerance=0)
    steady = solution.parameters.copy()
    component_rows(steady)[:, [MODULATION, JITTER]] = steady[-1] = 0
    varies = Solution.at(moments, steady, False).cost - solution.cost > _VARYING + 3 * solution.count
    parameters = solution.parameters if varies else steady

    scatters = find_scatters(moments, solution, parameters, trusted)
    fitted, common = describe_components(parameters, scatters, moments.unit), common_modulation(parameters, scatters)
    misfit, p_value = goodness
    model = _as_model(fitted, common.value, probes, sums, pulses_per_row, period)
    comment = f"Fitted by fastjit, with a reduced chi-square of {misfit:.2f}. summary.json has the errors."
    warning = (
        f"Independent Gaussian components do not describe these pulses (reduced χ² {misfit:.2f}, p = {p_value:.1g}), "
        "so the fitted model and the jitter that it predicts are only approximations."
    )
    return ModelFit(
        components=fitted,
        common_modulation=common
        if solution.common and varies
        else none_found("the components' own modulation is enough"),
        jitter_per_pulse=predicted_jitter(solution, parameters, scatters, 3 if trusted or not varies else 1),
        reduced_chi_squared=misfit,
        p_value=p_value,
        profiles=np.array([mean_profile((part,), model.bins) for part in model.components]),
        model=model,
        text=model_text(model, comment),
        warnings=() if trusted else (warning,),
    )


def _as_model(
    fitted: tuple[FittedComponent, ...],
    common: float,
    probes: Probes,
    sums: ProbeSums,
    pulses_per_row: float,
    period: float | None,
) -> Model:
    components = tuple(
        Component(part.phase.value, part.width.value, part.amplitude.value, part.modulation.value, part.jitter.value)
        for part in fitted
    )
    each = min(round(pulses_per_row), MOST_PULSES_PER_ROW)
    noise = math.sqrt(sums.variance.sum() / sums.count.sum() * pulses_per_row)
    return Model(
        components,
        pulses=min(int(sums.count.sum()), MOST_PULSES // each),
        bins=len(probes.weights),
        snr=float(mean_profile(components, 4096).max()) / noise if noise else math.inf,
        period=period or Model.period,
        source="fitted model",
        pulses_per_row=each,
        common_modulation=common,
    )
