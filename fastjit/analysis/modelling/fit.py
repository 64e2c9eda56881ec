"""The paper's jitter model fitted to data: Gaussian components, each with its modulation index and jitter parameter.

The model's mean and covariance are matched to the pulses'. Errors come from the scatter between segments of
the observation, so they allow for heavy tails and for pulses that are correlated within a segment.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastjit.analysis.modelling.errors import (
    FittedComponent,
    common_modulation,
    describe_components,
    find_scatters,
    goodness_of_fit,
    predicted_jitter,
)
from fastjit.analysis.modelling.moments import JITTER, MODULATION, Moments, component_rows
from fastjit.analysis.modelling.probes import Probes, ProbeSums
from fastjit.analysis.modelling.search import Solution, find_components, refine
from fastjit.analysis.stack import PulseStack
from fastjit.model.components import Component, mean_profile, require
from fastjit.model.model import MOST_PULSES, MOST_PULSES_PER_ROW, Model
from fastjit.reducers.sums import segment_of
from fastjit.results.estimate import Estimate, Unsupported

_FEWEST_ROWS = 32
_VARYING = 20  # the χ² that variation must gain, besides 3 for each component
_FALSE_ALARM = 0.001


@dataclass(frozen=True)
class ModelFit:
    components: tuple[FittedComponent, ...]  #: in order of phase; m and f are those of a single pulse
    common_modulation: Estimate | Unsupported  #: of the whole row, beyond the components' own
    jitter_per_pulse: Estimate | Unsupported  #: cycles: what the model predicts, for independent pulses
    reduced_chi_squared: float  #: the squared misfit over what the segments' scatter explains; about 1 if it fits
    p_value: float  #: the chance of a worse misfit if the model were true; 1 / 4001 at least
    model: Model  #: the best fit, observed as the data were but in one channel

    @property
    def warning(self) -> str | None:
        if self.describes_data:
            return None
        return (
            f"Independent Gaussian components do not describe these pulses (reduced χ² {self.reduced_chi_squared:.2f}, "
            f"p = {self.p_value:.1g}), so the fitted model and the jitter that it predicts are only approximations."
        )

    @property
    def describes_data(self) -> bool:
        """If not, the components are only an approximation, and their errors are too small to cover that."""
        return self.p_value > _FALSE_ALARM


def fit_model(
    profiles: ArrayLike,
    pulse_number: ArrayLike | None = None,
    *,
    pulses_per_row: float = 1,
    period: float | None = None,
) -> ModelFit | Unsupported:
    """Fit the jitter model to (pulse, bin) profiles, each the mean of `pulses_per_row` pulses of `period` s.

    Any drift is taken out first, and rows that are constant or NaN are passed over.
    """
    require(1 <= pulses_per_row < math.inf, "pulses_per_row", pulses_per_row, "1 or more")
    stack = PulseStack.of(profiles, pulse_number)
    probes, sums = Probes.over(stack.mean.shape, stack.noise), None
    if probes:
        aligned, segment = stack.profiles[stack.usable], segment_of(np.flatnonzero(stack.usable), len(stack.usable))
        sums = probes.summarise(aligned, stack.noise.window.variance(aligned), segment)
    return solve_model(probes, sums, pulses_per_row, period)


def solve_model(
    probes: Probes | None, sums: ProbeSums | None, pulses_per_row: float, period: float | None
) -> ModelFit | Unsupported:
    """Fit the model to what `probes.summarise` gave for all the rows."""
    if probes is None or sums is None:
        return Unsupported("no pulse was found")
    rows, segments = int(sums.count.sum()), np.count_nonzero(sums.count)
    if rows < _FEWEST_ROWS or segments < 8:
        return Unsupported(f"the rows are too few; it needs {_FEWEST_ROWS}, spread over 8 stretches")
    moments = Moments.of(probes, sums, pulses_per_row)
    solution = find_components(moments)
    goodness = goodness_of_fit(moments, solution)
    if trusted := goodness[1] > _FALSE_ALARM:
        # Measured weights favour what was low by chance, which biases m and f down. The model's own do not.
        moments = Moments.of(probes, sums, pulses_per_row, moments.covariance(solution.parameters))
        solution = refine(moments, Solution.at(moments, solution.parameters, solution.common), tolerance=0)
    steady = solution.parameters.copy()
    component_rows(steady)[:, [MODULATION, JITTER]] = steady[-1] = 0
    varies = Solution.at(moments, steady, False).cost - solution.cost > _VARYING + 3 * solution.count
    parameters = solution.parameters if varies else steady

    scatters = find_scatters(moments, solution, parameters, trusted)
    fitted, common = describe_components(parameters, scatters, moments.unit), common_modulation(parameters, scatters)
    return ModelFit(
        fitted,
        common if solution.common and varies else Unsupported("the components' own modulation is enough"),
        predicted_jitter(solution, parameters, scatters, 3 if trusted or not varies else 1),
        *goodness,
        _as_model(fitted, common.value, probes, sums, pulses_per_row, period),
    )


def _as_model(
    fitted: tuple[FittedComponent, ...],
    common: float,
    probes: Probes,
    sums: ProbeSums,
    pulses_per_row: float,
    period: float | None,
) -> Model:
    components = tuple(Component(*(estimate.value for estimate in vars(part).values())) for part in fitted)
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
