"""TOAs as tempo2 and PINT read them, with the IPTA's flags."""

import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.outputs.sites import UNKNOWN

FIRST_LINE = b"FORMAT 1\n"

#: The fields of a table of TOAs; docs/timing.md explains them.
TOA = np.dtype(
    [(name, np.int64) for name in ("subint", "channel", "channels", "day")]
    + [(name, np.float64) for name in ("seconds", "error", "frequency", "shift", "snr", "weight", "duration")]
)

#: tempo2 takes a line that starts with C for a comment, and PINT one that starts like a command for that command.
_RISKY = re.compile(
    r"[^A-Z0-9_]|C|.$|DITHER|E[FMNQ]|F[MO]|IN[CF]|JUMP|MODE|NOSKIP|PHA|S[EIK]|T[IR]|ZAWGT", re.IGNORECASE
)


def word(text: str | None) -> str:
    """Text as one short word of plain characters that cannot pass for a flag or a comment."""
    return re.sub(r"[^\w.+:=,@-]|^-", "_", text or UNKNOWN, flags=re.ASCII)[:100]


def file_word(path: str) -> str:
    """A file's name as it can start a line."""
    name = word(PurePath(path).name)
    return f"./{name}" if _RISKY.match(name) else name


def system_flag(header: Header) -> str:
    """The value of -f, by which noise parameters select their TOAs."""
    return f"{word(header.frontend)}_{word(header.backend)}"


@dataclass(frozen=True)
class TimLines:
    """What every line of an observation shares."""

    site: str
    flags: str
    channel_width: float | None
    summed_channels: int = 1  # of the backend's, in each channel of the data

    @classmethod
    def of(cls, header: Header, site: str, template: str, bins: int) -> "TimLines":
        flags = f"-fe {word(header.frontend)} -be {word(header.backend)} -f {system_flag(header)}"
        flags += f" -tmplt {word(PurePath(template).name)} -gof 1 -nbin {bins}"
        return cls(site, flags, header.channel_width, header.summed_channels)

    def format(self, toas: NDArray[Any], names: list[str]) -> bytes:
        """A line for each TOA, which starts with its own one of `names`."""
        # Integers carry exactly, so no rounding prints a fraction of 1.
        carry, fraction = np.divmod(np.rint(toas["seconds"] / SECONDS_PER_DAY * 1e15).astype(np.int64), 10**15)
        form = f"%s %.9f %d.%015d %.6f {self.site} {self.flags} -nch %d -subint %d -chan %d -snr %.2f -wt %.6g"
        columns = [toas["frequency"], toas["day"] + carry, fraction, np.maximum(1e6 * toas["error"], 1e-6)]
        columns.append(toas["channels"] * self.summed_channels)
        columns += [toas[name] for name in ("subint", "channel", "snr", "weight")]
        if self.channel_width:
            form += " -bw %.9g"
            columns.append(abs(self.channel_width) * toas["channels"])
        if np.isfinite(toas["duration"]).all():
            form += " -tobs %.9g"
            columns.append(toas["duration"])
        lines = zip(names, *(column.tolist() for column in columns), strict=True)
        return "".join(map(f"{form}\n".__mod__, lines)).encode("ascii")
