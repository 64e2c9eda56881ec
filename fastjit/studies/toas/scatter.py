"""The scatter of a set of TOAs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import centre_of

_GAUSSIAN_KURTOSIS = 3  # a few TOAs may show less by chance, which must not shrink the error


def scatter_of(toa: NDArray[Any]) -> tuple[float, float]:
    """The standard deviation of finite phases, across the wrap, and its error, which allows for heavy tails."""
    residual = wrap(toa.astype(np.float64) - centre_of(toa))
    squares = (residual - residual.mean()) ** 2
    scatter = np.sqrt(squares.sum() / (len(toa) - 1))
    kurtosis = max(np.mean(squares**2) / max(squares.mean() ** 2, 1e-300), _GAUSSIAN_KURTOSIS)
    return float(scatter), float(scatter * np.sqrt((kurtosis - 1) / (len(toa) - 1)) / 2)
