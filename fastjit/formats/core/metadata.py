"""What is known of a whole observation, and of each of its rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
    gate: float = 1.0  # the turns that the bins span
    #: Whether a row starts at one instant in all channels, as DSPSR cuts it. If not, they hold one rotation.
    cut_together: bool | None = False
    came_dedispersed: bool = False  # whether the channels were aligned by a DM that is not known
    summed_channels: int = 1  # how many of the backend's channels each holds
    sample_time: float | None = None  # s, of the time series from which fastjit folded the rows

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
    #: pc cm⁻³ besides the header's DM, whose delay from infinite frequency is still in the samples. By default none.
    auxiliary_dm: NDArray[np.float64] = field(default_factory=lambda: np.zeros(()))

    def __post_init__(self) -> None:
        if self.auxiliary_dm.ndim == 0:
            object.__setattr__(self, "auxiliary_dm", np.broadcast_to(self.auxiliary_dm, self.pulse_number.shape))

    @classmethod
    def joined(cls, parts: list[Rows]) -> Rows:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def unknown(cls, count: int) -> Rows:
        """Consecutive single pulses."""
        return cls(np.arange(count), *(np.broadcast_to(np.nan, count),) * 4)

    def __getitem__(self, rows: Any) -> Rows:
        return Rows(*(column[rows] for column in vars(self).values()))
