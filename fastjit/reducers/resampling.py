"""Error bars from leaving out one segment of the data at a time, which allows for correlated pulses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.sums import segment_of

#: The rms of normal values, over their median absolute deviation.
MAD_TO_SIGMA = 1.4826


def segment_sums(values: NDArray[Any]) -> NDArray[np.float64]:
    """Sums over the first axis, one for each segment of it."""
    segment = segment_of(np.arange(len(values)), len(values))
    _, firsts = np.unique(segment, return_index=True)
    return np.add.reduceat(values, firsts, dtype=np.float64)


def partial_totals(values: NDArray[Any]) -> NDArray[np.float64]:
    """Sums over the first axis: entry 0 of every row, and each later entry of all but one segment."""
    return leave_one_out(segment_sums(values))


def leave_one_out(sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """The total of (segment, ...) sums, and then that total less each one."""
    total = sums.sum(axis=0)
    return np.concatenate([[total], total - sums])


def jackknife_error(values: NDArray[np.float64]) -> Any:
    """The error of `values[0]`, given a statistic of each entry of `leave_one_out` or `partial_totals`."""
    return np.sqrt(len(values) - 2) * values[1:].std(axis=0)
