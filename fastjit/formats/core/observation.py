"""An observation as its user meets it: how it shows itself, what it warns of, and changing its metadata."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core import portrayal
from fastjit.formats.core.dispersion import in_gates
from fastjit.formats.core.recording import Recording

if TYPE_CHECKING:
    import xarray

SECONDS_PER_DAY = 86400
EARLIEST_MJD = 30000  # an epoch before this was never filled in


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Recording):
    """Folded profiles that stay where they are until they are needed. `fastjit.open` makes one."""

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


def check_period_and_dm(name: str, period: float | None, dm: float | None) -> None:
    if period is not None and not 1e-5 <= period <= 1e5:
        raise InputError(f"{name}: a period of {period} s is not a pulsar's; give it in seconds.")
    if dm is not None and not 0 <= dm <= 1e5:
        raise InputError(f"{name}: a DM of {dm} is not a pulsar's; give 0 to 100000 pc/cm³.")
