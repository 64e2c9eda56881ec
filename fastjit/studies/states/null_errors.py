"""The errors of the brightnesses by which nulls are judged.

An error from a few off-pulse bins is itself noisy. That gives the rows a heavy faint tail, which looks like nulls.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import MAD_TO_SIGMA
from fastjit.reducers.tiny import TINY

_POOLED_ROWS = 32
_HARMLESS_SCATTER = 0.07  # of the log errors, as from 100 off-pulse bins
_OUTLIER_SIGMA = 4  # a row whose noise stands out so far keeps its own error
_EVIDENCE_FOR_OWN_ERRORS = 3.0  # log likelihood
_SAMPLED_ROWS = 1 << 15  # enough for a median


def steadied_errors(brightness: NDArray[Any], error: NDArray[Any]) -> NDArray[Any]:
    """The errors, pooled over neighbouring rows unless the negative brightnesses show that each row's own is better."""
    starts = np.arange(0, max(len(error) - _POOLED_ROWS // 2, 1), _POOLED_ROWS)
    sizes = np.diff(starts, append=len(error))
    logs = np.log(np.maximum(error, TINY, dtype=float))
    logs -= (np.add.reduceat(logs, starts) / sizes).repeat(sizes)
    scatter = MAD_TO_SIGMA * np.median(abs(logs[:: len(logs) // _SAMPLED_ROWS + 1]))
    negative = (brightness < 0) & (error > 0)
    if scatter < _HARMLESS_SCATTER or not negative.any():
        return error

    usual = abs(logs) < _OUTLIER_SIGMA * scatter
    counts = np.maximum(np.add.reduceat(usual, starts, dtype=int), 1)
    variance = np.add.reduceat(error**2 * usual, starts) / counts
    pooled = np.where(usual, np.sqrt(variance).repeat(sizes), error)
    noise = brightness[negative]
    evidence = _log_likelihood(noise, error[negative]) - _log_likelihood(noise, pooled[negative])
    return error if evidence > _EVIDENCE_FOR_OWN_ERRORS else pooled


def _log_likelihood(noise: NDArray[Any], error: NDArray[Any]) -> float:
    """Of Gaussian noise whose rms is any multiple of these errors."""
    return float(-len(noise) / 2 * np.log(np.mean((noise / error) ** 2)) - np.log(error).sum())
