"""A lazy cube, everything known about its rows and channels, and the dispersion that follows from that."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Cube
from fastjit.formats.core.dispersion import SLIVER, dispersion_delay, lag_in_bins
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.sources import Source
from fastjit.limits import check_channels, check_rows, check_samples


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """What reading the samples needs. An `Observation` adds what its user needs."""

    cube: Cube
    header: Header
    rows: Rows
    frequency: NDArray[np.float64] | None  #: (channel,), MHz
    remarks: tuple[str, ...] = ()  #: the warnings of its reader
    #: Whether the data showed that rotating each row will do, and any warning of that. Stores do not keep these.
    rotates_rows: bool = False
    rotation_remarks: tuple[str, ...] = ()
    row_start: int = 0  #: by how many bins an analysis moves the edge between rows, to keep it off the pulse
    sources: tuple[Source, ...] = ()  #: the local files that it was opened from

    def __post_init__(self) -> None:
        shape = self.cube.shape
        check_samples(self.name, shape, self.cube.dtype)
        if min(shape) == 0:
            raise InputError(f"{self.name}: it holds no profiles; check how it was written.")
        check_rows(self.name, shape.rows)
        check_channels(self.name, shape.channels, shape.bins, shape.polarisations)

    @property
    def name(self) -> str:
        return self.cube.name

    @property
    def pulses(self) -> int:
        """The number of rows, each of `pulses_per_row` pulses."""
        return self.cube.shape.rows

    @property
    def channels(self) -> int:
        return self.cube.shape.channels

    @property
    def bins(self) -> int:
        return self.cube.shape.bins

    @functools.cached_property
    def period(self) -> float | None:
        """The median folding period in seconds."""
        return _median(self.rows.period)

    @functools.cached_property
    def pulses_per_row(self) -> float:
        turns = _median(self.rows.duration / self.rows.period)
        return turns if turns is not None and turns >= 1.5 else 1.0

    @property
    def gaps(self) -> NDArray[np.int64]:
        """How many pulses are missing at each gap between rows."""
        missing = np.diff(self.rows.pulse_number) - self.pulses_per_row
        return np.rint(missing[missing > 0.5 * self.pulses_per_row]).astype(np.int64)

    @functools.cached_property
    def partial(self) -> NDArray[np.bool_]:
        """(row,): single pulses that were cut short. Folding programs invent their missing bins."""
        typical = _median(self.rows.duration)
        if typical is None or self.pulses_per_row > 1:
            return np.zeros(self.pulses, bool)
        return self.rows.duration < 0.9 * typical

    @property
    def reference_frequency(self) -> float | None:
        """The MHz that dedispersion leaves in place.

        A single channel that is not dedispersed is its own reference. Its later rows may still need moving, since
        `pam -F` sums each row at its own weighted frequency.
        """
        if self.channels == 1 and self.frequency is not None and not self.header.dm_removed and self.frequency[0] > 0:
            return float(self.frequency[0])
        return self.header.reference_frequency

    @property
    def dm_left(self) -> float:
        """The DM still to take out."""
        left = (self.header.dm or 0.0) - self.header.dm_removed
        known = not (self.period is None or self.frequency is None or self.reference_frequency is None)
        if left == 0 or (self.channels == 1 and (self.header.dm_removed or not known)):
            return 0.0
        if not known:
            raise InputError(
                f"{self.name}: dedispersing it needs its frequencies and period; give --period, or --dm 0."
            )
        return left

    @functools.cached_property
    def lag(self) -> NDArray[np.int64] | None:
        """(channel,): by how many bins each is shifted across the rows, or None if rotating each row will do."""
        if self.rotates_rows or not (self.header.cut_together and self._sweeps_pulses):
            return None
        if np.median(np.diff(self.rows.pulse_number)) > 1:  # the rows that it would take are not there
            return None
        lag = lag_in_bins(self._sweep, self.bins, self.header.gate)
        return lag if lag.any() else None

    @property
    def can_be_cut_again(self) -> bool:
        """Whether each channel of a row is known to run on into the next row."""
        whole = self.header.gate == 1 and self.pulses_per_row == 1
        return whole and (self.lag is not None or not self._sweeps_pulses)

    @property
    def may_mix_pulses(self) -> bool:
        """Whether a dedispersed row may hold different rotations in different channels."""
        if self.rotates_rows or self.header.cut_together is False or self.header.gate < 1:
            return False
        return self._sweeps_pulses and self.lag is None

    @functools.cached_property
    def _sweep(self) -> NDArray[np.float64]:
        """(channel,): the delays that are still in the data, in turns."""
        reference = self.reference_frequency
        if self.period is None or self.frequency is None or reference is None:
            return np.zeros(self.channels)
        return dispersion_delay(self.dm_left, self.frequency, reference) / self.period

    @property
    def _sweeps_pulses(self) -> bool:
        return self.pulses > 1 and self.pulses_per_row == 1 and bool((abs(self._sweep) > SLIVER).any())


def _median(values: NDArray[np.float64]) -> float | None:
    known = values[values > 0]
    return float(np.median(known)) if known.size else None
