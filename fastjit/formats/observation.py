"""An observation: a lazy cube, and everything known about its rows and channels."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.cube import Cube
from fastjit.limits import MAX_CHANNELS, check_samples

#: s MHz² per pc cm⁻³. By convention this is 1 / 2.41e-4 exactly, not the measured value.
DISPERSION_CONSTANT = 1 / 2.41e-4
SECONDS_PER_DAY = 86400


@dataclass(frozen=True)
class Header:
    """What holds for a whole observation. None means unknown."""

    source: str | None = None
    telescope: str | None = None
    frontend: str | None = None
    backend: str | None = None
    dm: float | None = None  # pc cm⁻³
    dm_removed: float = 0.0  # the part of it that is already out of the samples
    reference_frequency: float | None = None  # MHz; dedispersion leaves this frequency in place
    channel_width: float | None = None  # MHz
    backend_delay: float = 0.0  # s, to add to every TOA
    polarisation: str = "INTEN"  # INTEN, IQUV, AABB or AABBCRCI

    @property
    def intensity_products(self) -> int:
        """How many of the first polarisation products add up to total intensity."""
        return 2 if self.polarisation.startswith("AABB") else 1


@dataclass(frozen=True)
class Rows:
    """One value for each row; NaN means unknown. A float64 MJD resolves only 0.6 µs, hence two parts."""

    pulse_number: NDArray[np.int64]
    period: NDArray[np.float64]  # s
    duration: NDArray[np.float64]  # s
    epoch_day: NDArray[np.float64]  # whole MJD
    epoch_seconds: NDArray[np.float64]  # from that day's start to the leading edge of bin 0

    @classmethod
    def unknown(cls, count: int) -> Rows:
        """Consecutive single pulses."""
        return cls(np.arange(count), *(np.broadcast_to(np.nan, count),) * 4)

    def __getitem__(self, rows: Any) -> Rows:
        return Rows(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """Folded profiles that stay where they are until they are needed. `fastjit.open` makes one."""

    cube: Cube
    header: Header
    rows: Rows
    frequency: NDArray[np.float64] | None  #: (channel,), MHz
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        shape = self.cube.shape
        check_samples(self.name, shape, self.cube.dtype)
        if min(shape) == 0:
            raise InputError(f"{self.name}: it holds no profiles; check how it was written.")
        if shape.channels > MAX_CHANNELS:
            raise InputError(f"{self.name}: it has {shape.channels} channels; sum them to {MAX_CHANNELS} or fewer.")

    def __repr__(self) -> str:
        return f"<Observation {self.name}: {self.pulses} rows × {self.channels} channels × {self.bins} bins>"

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

    @property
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
        digest = hashlib.sha256(repr((fingerprint, self.header, options)).encode())
        for column in vars(self.rows).values():
            digest.update(column.tobytes())
        return digest.hexdigest()

    def overriding(self, period: float | None, dm: float | None) -> Observation:
        """The same data with another period in seconds or DM in pc cm⁻³; None keeps what is there."""
        rows, header = self.rows, self.header
        if period is not None:
            if not 1e-5 <= period <= 1e5:
                raise InputError(f"{self.name}: a period of {period} s is not a pulsar's; give it in seconds.")
            rows = dataclasses.replace(rows, period=np.full(self.pulses, float(period)))
        if dm is not None:
            if not 0 <= dm <= 1e5:
                raise InputError(f"{self.name}: a DM of {dm} is not a pulsar's; give 0 to 100000 pc/cm³.")
            # Data that never had a DM came dedispersed, so giving one only records it.
            header = dataclasses.replace(header, dm=dm, dm_removed=dm if header.dm is None else header.dm_removed)
        return dataclasses.replace(self, rows=rows, header=header)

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
    def dm_left(self) -> float:
        """The DM still to take out. One channel is its own reference, so it has none."""
        left = (self.header.dm or 0.0) - self.header.dm_removed
        if self.channels == 1 or left == 0:
            return 0.0
        if self.period is None or self.frequency is None or self.header.reference_frequency is None:
            raise InputError(
                f"{self.name}: dedispersing it needs its frequencies and period; give --period, or --dm 0."
            )
        return left


def dispersion_delay(dm: float, frequency: NDArray[np.float64], reference: float) -> NDArray[np.float64]:
    """Seconds by which a pulse at each frequency lags the reference frequency; NaN where that is not positive."""
    return DISPERSION_CONSTANT * dm * (np.where(frequency > 0, frequency, np.nan) ** -2.0 - reference**-2.0)


def _median(values: NDArray[np.float64]) -> float | None:
    known = values[values > 0]
    return float(np.median(known)) if known.size else None
