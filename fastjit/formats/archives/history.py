"""What the HISTORY table of a PSRFITS file says was done to its data."""

import functools
import math
from dataclasses import dataclass
from typing import IO

from fastjit.formats.archives.fits import Cards, Units, parse_rows, read_row_bytes

_COLUMNS = {
    "polarisations": "NPOL",
    "channels": "NCHAN",
    "bins": "NBIN",
    "bins_per_turn": "NBIN_PRD",
    "centre_frequency": "CTR_FREQ",
    "channel_width": "CHAN_BW",
    "dm": "DM",
    "dedispersed": "DEDISP",
    "auxiliary_dm_removed": "AUX_DM_C",
}


@dataclass(frozen=True)
class Step:
    """One row of HISTORY: the state of the data after some program wrote them. None is unsaid."""

    polarisations: float | None = None
    channels: float | None = None
    bins: float | None = None
    bins_per_turn: float | None = None
    centre_frequency: float | None = None  # MHz
    channel_width: float | None = None  # MHz
    dm: float | None = None  # pc cm⁻³
    dedispersed: float | None = None  # 0 or 1
    auxiliary_dm_removed: float | None = None  # 0 or 1


@dataclass(frozen=True)
class History:
    first: Step = Step()
    last: Step = Step()

    @property
    def dedispersed_later(self) -> bool:
        """Whether the data were dedispersed only after they were first written."""
        return self.first.dedispersed == 0 and self.last.dedispersed == 1

    @property
    def dispersed_again(self) -> bool:
        return self.first.dedispersed == 1 and self.last.dedispersed == 0

    @property
    def holds_auxiliary_dm(self) -> bool:
        """Whether the delays of the AUX_DM column are still in the samples."""
        removed = self.last.auxiliary_dm_removed
        return (self.last.dedispersed if removed is None else removed) != 1

    @property
    def summed_channels(self) -> int:
        """How many of the first channels each now holds. Widths tell best, since channels may have been dropped."""
        first, last = self.first, self.last
        if not (first.channels and last.channels and first.channels > last.channels >= 1):
            return 1
        most = first.channels / last.channels
        if first.channel_width and last.channel_width:
            return max(round(min(abs(last.channel_width / first.channel_width), most)), 1)
        return round(most)


def read_history(file: IO[bytes], units: Units) -> History:
    if "HISTORY" not in units:
        return History()
    cards, table = units["HISTORY"]
    if not table.rows:
        return History()
    first, last = (read_row_bytes(file, table, slice(row, row + 1)) for row in (0, table.rows - 1))
    return History(_parse_step(cards, first), _parse_step(cards, last))


@functools.lru_cache(maxsize=8)
def _parse_step(cards: Cards, content: bytes) -> Step:
    """The files of one observation mostly share a history."""
    found = parse_rows(cards, content, list(_COLUMNS.values()))
    values = {}
    for field, name in _COLUMNS.items():
        if name in found and found[name].dtype.kind in "iuf" and math.isfinite(value := float(found[name][0, 0])):
            values[field] = value
    return Step(**values)
