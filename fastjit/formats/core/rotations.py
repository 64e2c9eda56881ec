"""Reading single pulses whose channels were all cut at the same instant, so that each row holds one rotation.

A channel that lags by q turns and r bins takes its bins from r on out of the row q turns later, and the others out of
the row after that. Every bin keeps its phase, so what is left is dedispersed by rotating it, like any other row.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import length, reused_buffer
from fastjit.formats.core.dispersion import SLIVER

#: Gives the (row, channel, bin) samples of some rows and channels, and their (row, channel) scales.
Reader = Callable[[slice, slice], tuple[NDArray[Any], NDArray[Any]]]


def rows_needed(pulse_number: NDArray[np.int64], rows: slice, lag: NDArray[np.int64], bins: int) -> slice:
    """The rows that hold the rotations of `rows`, and those rows themselves."""
    first = pulse_number[rows.start] + min(lag.min() // bins, 0)
    last = pulse_number[rows.stop - 1] + max(lag.max() // bins + 1, 0)
    return slice(int(np.searchsorted(pulse_number, first)), int(np.searchsorted(pulse_number, last, "right")))


class Splicer:
    """The rotations that start in some `rows`, out of a wider range from whose start all rows are counted."""

    def __init__(
        self,
        pulse_number: NDArray[np.int64],
        rows: slice,
        lag: NDArray[np.int64],
        bins: int,
        weight: NDArray[Any],
        offset: NDArray[Any],
    ) -> None:
        """`lag` is (channel,), in bins; `weight` and `offset` are (row, channel), and 0 where zapped."""
        self._bins, self._offset = bins, offset
        self._turns, self._cut = np.divmod(lag, bins)
        wanted = pulse_number[rows, None, None] + self._turns[:, None] + [0, 1]
        found = np.minimum(np.searchsorted(pulse_number, wanted), len(pulse_number) - 1)
        weights = np.where(pulse_number[found] == wanted, weight[found, np.arange(len(lag))[:, None]], 0)
        # A sliver that is missing is taken from the same row, as rotating would.
        for part, size in enumerate((bins - self._cut, self._cut)):
            spare = (size == 0) | ((size <= SLIVER * bins) & (weights[..., part] == 0))
            found[spare, part], weights[spare, part] = found[spare, 1 - part], weights[spare, 1 - part]
        self._row = found
        self.weight = weights.min(axis=2)  #: (row, channel) of the result

    @property
    def offset(self) -> NDArray[Any]:
        """(row, channel): what `read` leaves out of each profile."""
        return self._offset[self._row[..., 0], np.arange(len(self._cut))]

    def read(self, read: Reader, rows: slice, channels: slice, buffer: str = "spliced") -> NDArray[np.float32]:
        """(row, channel, bin) values, less `offset`, in the named buffer. `rows` count from the first of the result."""
        from fastjit.kernels.splice import Sources, splice  # Numba is slow to import, so only when it is needed

        out = reused_buffer(buffer, (length(rows), length(channels), self._bins), np.float32)
        # Channels that lag far apart are read separately, or a long sweep would fill the memory.
        turns = self._turns[channels]
        changes = np.flatnonzero(np.diff((turns - turns.min()) // max(length(rows), 4))) + 1
        for first, stop in zip([0, *changes], [*changes, len(turns)], strict=True):
            run = slice(channels.start + int(first), channels.start + int(stop))
            row, columns = self._row[rows, run], np.arange(length(run))[:, None]
            needed = slice(int(row.min()), int(row.max()) + 1)
            samples, scale = read(needed, run)
            offset = self._offset[:, run][row, columns]
            with np.errstate(over="ignore", invalid="ignore"):
                levels = scale[row - needed.start, columns], offset - offset[..., :1]
                sources = Sources(row - needed.start, *(np.ascontiguousarray(part, np.float32) for part in levels))
            splice(samples, sources, self._cut[run], out, int(first))
        return out
