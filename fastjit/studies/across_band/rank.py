"""Whether one term that all subbands share, such as ECORR, explains their correlations."""

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.results.estimate import Unsupported
from fastjit.studies.across_band.subband_jitter import WeightedToas

_MOST_BANDS = 8  # more would need more groups than an observation has
_FEWEST_BANDS = 4  # one factor fits any three
_FEWEST_GROUPS = 16
_GROUPS_PER_BAND = 3
_FALSE_ALARM = 1e-3
_MOST_ITERATIONS = 200
_CONVERGED = 1e-5


def needs_rank_two(toas: WeightedToas) -> bool | Unsupported:
    """The likelihood-ratio test of one common factor, with any loading and any noise in each of a few wide bands."""
    values = _wide_bands(toas)
    if isinstance(values, Unsupported):
        return values
    groups, bands = values.shape
    roots, whitened = _beyond_one_factor((values - values.mean(axis=0)) / values.std(axis=0))
    # Noise that varies from group to group, as in scintillation, has heavier tails than the test assumes.
    kurtosis = max(np.mean(np.sum(whitened**2, axis=1) ** 2) / (bands**2 - 1), 1)
    bartlett = groups - 1 - (2 * bands + 9) / 6
    statistic = bartlett * np.sum(roots - np.log(roots) - 1) / kurtosis
    return bool(scipy.special.chdtrc(bands * (bands - 3) / 2, statistic) < _FALSE_ALARM)


def _wide_bands(toas: WeightedToas) -> NDArray[np.float64] | Unsupported:
    """(group, band) means of neighbouring subbands, for the groups that have a TOA in every band."""
    count = toas.known.sum(axis=0)
    live = np.flatnonzero(count >= max(count.max() / 2, 1))
    bands = min(_MOST_BANDS, len(live))
    if bands < _FEWEST_BANDS:
        return Unsupported("it takes four subbands to tell rank two from rank one")
    firsts = np.unique(np.arange(len(live)) * bands // len(live), return_index=True)[1]
    weight = toas.known[:, live] / (toas.noise[:, live].sum(axis=0) / count[live] + 1e-300)
    weight /= weight.max()
    total = np.add.reduceat(weight, firsts, axis=1)
    whole = (total > 0).all(axis=1)
    if whole.sum() < max(_GROUPS_PER_BAND * bands, _FEWEST_GROUPS):
        return Unsupported("too few groups have TOAs across the whole band")
    values = np.add.reduceat(weight * toas.residual[:, live], firsts, axis=1)[whole] / total[whole]
    if not (values.std(axis=0) > 0).all():
        return Unsupported("the TOAs do not scatter")
    return values


def _beyond_one_factor(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """What one factor leaves of standardised values: eigenvalues that should be 1, and the whitened residuals.

    It is fitted by Lawley's iteration, which is quick when the noise is small.
    """
    matrix = values.T @ values / len(values) + 1e-10 * np.eye(values.shape[1])
    unique = 1 / np.diag(np.linalg.inv(matrix))
    for _ in range(_MOST_ITERATIONS):
        roots, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(unique, unique)))
        left = vectors[:, :-1] ** 2 @ roots[:-1] + vectors[:, -1] ** 2
        unique = np.maximum(unique * left, 1e-10)
        if abs(left - 1).max() < _CONVERGED:
            break
    return roots[:-1], values / np.sqrt(unique) @ vectors[:, :-1] / np.sqrt(roots[:-1])
