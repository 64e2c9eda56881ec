"""The largest variance that a principal component of noise alone should have."""

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.noise import Noise

_TRACY_WIDOM = 3.27  # noise exceeds this many of its scale lengths once in 1000 observations
_LEVEL_SIGMA = 3  # the same odds, for the error of the measured noise level
_UNEVEN = 1.5  # rows' variances that scatter this much more than chance would make them really differ
_LOUDEST_ROW = 4  # times the median variance: a louder row is a burst, and may show as a component
#: Where the edge is sought: above the largest true variance, in units of it times √(features / rows).
_TRIAL_STEPS = np.geomspace(1e-4, 10, 200)


def noise_edge(freedom: int, harmonics: int, row_variances: NDArray[np.float64], noise: Noise) -> float:
    """The Marchenko–Pastur edge for unit variance, raised by its chance scatter and by uneven noise.

    `freedom` is one less than the number of rows, and `row_variances` a sample of their noise variances.
    """
    colour = np.repeat(noise.colour[1 : harmonics + 1], 2)
    features = len(colour)
    off_pulse_bins = int(noise.window.mask.sum())
    roots = np.sqrt([freedom, features])
    edge = _spectral_edge(colour, features / freedom)

    chance_scatter = np.sqrt(2 / off_pulse_bins) * row_variances.mean()
    if row_variances.std() > _UNEVEN * chance_scatter:
        relative = np.minimum(row_variances, _LOUDEST_ROW * np.median(row_variances)) / row_variances.mean()
        if relative.any():
            even_edge = (1 + roots[0] / roots[1]) ** 2
            edge *= max(1.0, _spectral_edge(relative, freedom / features) / even_edge)

    edge_scatter = _TRACY_WIDOM * np.cbrt((1 / roots).sum()) / roots.sum()
    level_scatter = _LEVEL_SIGMA * np.sqrt(2 / (off_pulse_bins * freedom))
    return float(edge * (1 + np.hypot(edge_scatter, level_scatter)))


def _spectral_edge(population: NDArray[np.float64], aspect: float) -> float:
    """The top of a sample covariance's eigenvalues, for these true ones and this ratio of features to rows.

    It is the least sample eigenvalue that one more true eigenvalue, above all the others, could give.
    """
    trials = population.max() * (1 + _TRIAL_STEPS * np.sqrt(aspect))
    repulsion = np.mean(population / (trials[:, None] - population), axis=1)
    return float(np.min(trials * (1 + aspect * repulsion)))
