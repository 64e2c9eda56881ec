"""Float64 sums over float32 rows, which NumPy could make only from a copy twice their size."""

import numpy as np
from numpy.typing import NDArray

from fastjit.kernels.compiler import kernel

_PARTIAL_SUMS = 32  # side by side, so that the compiler may add them as vectors without reordering any


def window_variances(rows: NDArray[np.float32], mask: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The unbiased variance of the masked bins of (row, bin) profiles."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    variances = np.empty(len(rows))
    _window_variances(_read_only(rows), runs, np.empty(_PARTIAL_SUMS), np.empty(_PARTIAL_SUMS), variances)
    return variances


def sum_by_index(rows: NDArray[np.float32], index: NDArray[np.int64], count: int) -> NDArray[np.float64]:
    """(count, column): each of some (row, column) values is added to the sum at its index, unless that is negative."""
    totals = np.zeros((count, rows.shape[1]))
    _add_by_index(_read_only(rows), np.array(index, np.int64), totals)
    return totals


def _read_only(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """Numba would compile once for arrays that can be written and again for those that cannot."""
    view = np.ascontiguousarray(rows, np.float32).view()
    view.flags.writeable = False
    return view


@kernel
def _window_variances(
    rows: NDArray[np.float32],
    runs: NDArray[np.int64],
    sums: NDArray[np.float64],
    squares: NDArray[np.float64],
    variances: NDArray[np.float64],
) -> None:
    for index in range(len(rows)):
        level = np.float64(rows[index, runs[0, 0]])  # any off-pulse value will keep the sums from cancelling
        sums[:] = 0
        squares[:] = 0
        count = 0
        for run in range(len(runs)):
            count += runs[run, 1] - runs[run, 0]
            for first in range(runs[run, 0], runs[run, 1], _PARTIAL_SUMS):
                values = rows[index, first : min(first + _PARTIAL_SUMS, runs[run, 1])]
                for lane in range(len(values)):
                    difference = values[lane] - level
                    sums[lane] += difference
                    squares[lane] += difference * difference
        total = 0.0
        total_square = 0.0
        for lane in range(_PARTIAL_SUMS):
            total += sums[lane]
            total_square += squares[lane]
        variances[index] = abs(total_square - total * total / count) / (count - 1)


@kernel
def _add_by_index(rows: NDArray[np.float32], index: NDArray[np.int64], totals: NDArray[np.float64]) -> None:
    for row in range(len(rows)):
        if index[row] >= 0:
            total = totals[index[row]]
            values = rows[row]
            for column in range(len(values)):
                total[column] += values[column]
