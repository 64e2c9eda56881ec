"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import value, variable
from fastjit.results.estimate import Unsupported
from fastjit.results.result import Result
from fastjit.results.units import INPUT, INPUT_SQUARED, NONE
from fastjit.studies.components.decomposition import PrincipalComponents


class Decomposition(Result, title="Principal components"):
    """The first principal components of the residuals, which are not aligned on their own TOAs."""

    significant: int | Unsupported = value(
        "significant_components",
        NONE,
        "how many principal components rise above the noise",
        label="Principal components",
        sentence="Principal components of the shape that stand above the noise: {value}.",
    )
    noise_edge: float = value("pca_noise_edge", INPUT_SQUARED, "the largest variance that noise alone should give")

    components: NDArray[np.float64] = variable(
        "pca_components", "component bin", NONE, "principal components, each with a sum of squares of 1"
    )
    variances: NDArray[np.float64] = variable(
        "pca_variance", "component", INPUT_SQUARED, "variance of each component's dot products"
    )
    scores: NDArray[np.float32] = variable(
        "pca_scores", "pulse component", INPUT, "dot product of each row's residual with each component"
    )

    principal: PrincipalComponents  #: which can score other profiles too
