"""An observation: a lazy cube, and everything known about its rows and channels."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core import portrayal
from fastjit.formats.core.cube import Cube
from fastjit.formats.core.dispersion import SLIVER, dispersion_delay, in_gates, lag_in_bins
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.sources import Source
from fastjit.limits import check_channels, check_rows, check_samples

if TYPE_CHECKING:
    import xarray

SECONDS_PER_DAY = 86400
EARLIEST_MJD = 30000  # an epoch before this was never filled in


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """Folded profiles that stay where they are until they are needed. `fastjit.open` makes one."""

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

    def __repr__(self) -> str:
        return portrayal.as_line(self)

    def _repr_html_(self) -> str:
        return portrayal.as_html(self)

    def to_xarray(self) -> xarray.DataArray:
        """Total intensity as a lazy (pulse, channel, bin) DataArray: scaled, dedispersed, and NaN where zapped.

        Its coordinates are `pulse_number`, `phase` (turns, at each bin's leading edge) and `weight`, and where they
        are known `frequency` (MHz), `time` (s from the first row) and each row's period and epoch. The header is in
        its attributes. `fastjit.open` takes it back, whole or sliced.
        """
        from fastjit.formats.core.as_xarray import as_data_array  # xarray is slow to import

        return as_data_array(self)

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

    def identity(self, *options: object) -> str | None:
        """A digest of the data, their metadata and some options; None if a change to the data could not be seen."""
        if (fingerprint := self.cube.fingerprint()) is None:
            return None
        digest = hashlib.sha256(repr((fingerprint, self.header, self.rotates_rows, options)).encode())
        for column in vars(self.rows).values():
            digest.update(column.tobytes())
        return digest.hexdigest()

    def overriding(
        self, period: float | None, dm: float | None, gate: float | None = None, dedisperse: str | None = None
    ) -> Observation:
        """The same data with other metadata, as `fastjit.open` takes them; None keeps what is there."""
        check_period_and_dm(self.name, period, dm)
        rows, header, remarks = self.rows, self.header, self.remarks
        if period is not None:
            if self.period and abs(period / self.period / 1000 - 1) < 0.01:
                raise InputError(
                    f"{self.name}: its period is {self.period:.6g} s, and {period:g} is that in ms; give seconds."
                )
            if self.period and abs(period / self.period - 1) > 0.01:
                remarks += (
                    f"A period of {period:g} s replaces {self.period:.6g} s, at which the data say they were folded.",
                )
            rows = dataclasses.replace(rows, period=np.full(self.pulses, float(period)))
        if dm is not None:
            # Data that never had a DM came dedispersed, so giving one only records it.
            header = dataclasses.replace(header, dm=dm, dm_removed=dm if header.dm is None else header.dm_removed)
        if gate is not None:
            if not 1e-6 <= gate <= 1:
                raise InputError(f"{self.name}: its bins cannot span {gate} turns; give a --gate above 0 and up to 1.")
            header = dataclasses.replace(header, gate=float(gate))
        if dedisperse is not None:
            if dedisperse not in ("shift", "rotate"):
                raise InputError(f'{self.name}: it cannot be dedispersed by {dedisperse!r}; give "shift" or "rotate".')
            header = dataclasses.replace(header, cut_together=dedisperse == "shift")
        return dataclasses.replace(
            self, rows=rows, header=header, remarks=remarks, rotates_rows=False, rotation_remarks=()
        )

    def channels_in(self, band: tuple[float, float] | None) -> slice:
        """The channels whose centres lie in a band of MHz."""
        if band is None:
            return slice(0, self.channels)
        if self.frequency is None:
            raise InputError(f"{self.name}: it has no frequencies to choose a band from; leave out --band.")
        low, high = band
        inside = np.flatnonzero((self.frequency >= low) & (self.frequency <= high))
        if not inside.size:
            raise InputError(
                f"{self.name}: no channel lies in {low:g}:{high:g} MHz; "
                f"choose LO:HI within {self.frequency.min():g}:{self.frequency.max():g}."
            )
        if inside[-1] - inside[0] >= inside.size:
            raise InputError(f"{self.name}: its channels are not in order of frequency; leave out --band.")
        return slice(int(inside[0]), int(inside[-1]) + 1)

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

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reader's remarks, and what follows from the period, DM and gate."""
        warnings = [*self.remarks, *self.rotation_remarks]
        sweep, gate = np.nanmax(abs(self._sweep), initial=0), self.header.gate
        if self.lag is not None:
            warnings.append(
                f"Channels are shifted across rows by up to {sweep:.3g} turns, so that all hold the same rotation. "
                "Where that falls in a gap or past an end, they count as zapped."
            )
        if self.row_start:
            warnings.append(
                "The edge between rows cuts the pulse in two, so each is cut again "
                f"{abs(self.row_start) / self.bins:.2f} turns "
                f"{'later' if self.row_start > 0 else 'earlier'}. "
                "A row that then runs into a gap or past an end counts as zapped."
            )
        if self.may_mix_pulses:
            warnings.append(
                f"Each row is dedispersed by rotating its channels up to {sweep:.3g} turns. If they were all cut at "
                "the same instant (DSPSR without -K), that mixes neighbouring pulses and lowers the correlations."
            )
        if gate < 1 and (lost := int(np.isnan(in_gates(self._sweep, gate)).sum())):
            warnings.append(f"Dispersion moves the pulse by over half the gate in {lost} channels, which are zapped.")
        return tuple(warnings)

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


def check_period_and_dm(name: str, period: float | None, dm: float | None) -> None:
    if period is not None and not 1e-5 <= period <= 1e5:
        raise InputError(f"{name}: a period of {period} s is not a pulsar's; give it in seconds.")
    if dm is not None and not 0 <= dm <= 1e5:
        raise InputError(f"{name}: a DM of {dm} is not a pulsar's; give 0 to 100000 pc/cm³.")


def _median(values: NDArray[np.float64]) -> float | None:
    known = values[values > 0]
    return float(np.median(known)) if known.size else None
