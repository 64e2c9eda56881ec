"""Subband TOAs made ready for statistics: centred, with errors that are steady, and without those that mislead."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import INTERPULSE, centre_of


def subband_residuals(toa: NDArray[Any], trusted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """(group, subband) TOAs less each subband's median; NaN where not trusted, or as if on an interpulse."""
    residuals = np.full(toa.shape, np.nan)
    for subband, own in enumerate(trusted.T):
        if own.any():
            residuals[own, subband] = wrap(toa[own, subband] - centre_of(toa[own, subband]))
    residuals[abs(residuals) > INTERPULSE] = np.nan
    return residuals


def steadied_errors(error: NDArray[Any], noise: NDArray[Any], weight: NDArray[Any], bins: int) -> NDArray[np.float64]:
    """(group, subband) errors without the chance scatter of a noise level that was measured on so many bins.

    Left in, that scatter would pass for errors that mean nothing, and so for an EQUAD. Each level is drawn towards
    its subband's mean by as much of their spread as chance explains.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        level = noise**2 * weight
        known = np.isfinite(level + error) & (level > 0)
        count = known.sum(axis=0)
        mean = np.sum(level, axis=0, where=known) / count
        spread = np.sum((level / mean - 1) ** 2, axis=0, where=known) / (count - 1)
        chance = 2 / bins * (1 + 2 * np.sqrt(2 / count))  # the spread that it gives, and two errors more
        kept = np.nan_to_num(np.clip(1 - chance / spread, 0, 1))
        return np.where(known, error * np.sqrt(kept + (1 - kept) * mean / level), error)
