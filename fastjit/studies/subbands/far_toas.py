"""A few TOAs that took another component or interference for the pulse, and that would rule any variance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import MAD_TO_SIGMA

_FAR_SIGMA = 5.0  # which the jitter of an average does not reach
_FEW_TOAS_SIGMA = 25.0  # over their number, added to that: the scatter of a few is itself uncertain
_MOST_FAR = 0.2  # of the TOAs: any more are not strays but the pulsar's own way
_FEWEST_TOAS = 8


def are_far(toa: NDArray[Any], error: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of some (group, subband) residuals lie far beyond both their own error and the usual scatter."""
    known = np.isfinite(toa + error)
    far = np.zeros(toa.shape, bool)
    if known.sum() < _FEWEST_TOAS:
        return far
    live = known.any(axis=0)
    distance = np.where(known, toa, np.nan)[:, live]
    distance = abs(distance - np.nanmedian(distance, axis=0))
    # Jitter may be larger at one end of the band, and a subband's own scatter may be low by chance.
    scatter = MAD_TO_SIGMA * np.maximum(np.nanmedian(distance, axis=0), np.nanmedian(distance))
    reach = _FAR_SIGMA + _FEW_TOAS_SIGMA / known.any(axis=1).sum()
    far[:, live] = distance > reach * np.hypot(scatter, error[:, live])
    return far if far.sum() <= _MOST_FAR * known.sum() else np.zeros(toa.shape, bool)


def without_far(toa: NDArray[Any], error: NDArray[Any]) -> NDArray[np.float64]:
    return np.where(are_far(toa, error), np.nan, toa)
