"""One sweep for the covariance of the aligned rows, and another for each row's scores."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.reducers.covariance import Covariance
from fastjit.results.estimate import Estimate
from fastjit.studies.components import decomposition
from fastjit.studies.components.decomposition import MOST_HARMONICS, PrincipalComponents
from fastjit.studies.components.figures import components, dot_products
from fastjit.studies.components.result import Decomposition
from fastjit.studies.study import Sweeping, Topic, study

_MOST_VARIANCES = 16384  # rows whose noise levels stand for those of all


@study(Decomposition, Topic.VARIABILITY, [components, dot_products])
def principal_components(pulses: Pulses) -> Sweeping[Decomposition]:
    mean = pulses.mean
    bins = pulses.observation.bins
    harmonics = decomposition.harmonics_needed(pulses.sums.power.sum(axis=0) / mean.rows, mean.rows, bins)
    warnings = []
    if harmonics > MOST_HARMONICS:
        harmonics = MOST_HARMONICS
        warnings.append(
            f"The pulses have structure above harmonic {harmonics}, which the principal components leave out."
        )

    moments = yield from pulses.sweep(functools.partial(_covariance, harmonics))
    drift = mean.drift.estimate
    misalignment = drift.error * pulses.pulse_number.std() if isinstance(drift, Estimate) else 0.0
    row_variances = pulses.variance[pulses.usable][:: mean.rows // (_MOST_VARIANCES + 1) + 1]
    principal = decomposition.find_components(moments, bins, mean.noise, mean.variance, row_variances, misalignment)
    del moments  # it is large

    scores = yield from pulses.sweep(functools.partial(_scores, principal))
    return Decomposition(
        significant=principal.significant,
        noise_edge=principal.noise_edge,
        components=principal.components,
        variances=principal.variances,
        scores=pulses.with_zapped(scores.joined()),
        principal=principal,
        warnings=tuple(warnings),
    )


def _covariance(harmonics: int, stretch: Stretch) -> Covariance:
    return Covariance.of(decomposition.features(stretch.profiles, harmonics))


def _scores(principal: PrincipalComponents, stretch: Stretch) -> Rowwise[NDArray[np.float32]]:
    return Rowwise.of(principal.scores(stretch.profiles).astype(np.float32))
