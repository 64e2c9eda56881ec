"""TOAs as tempo2 and PINT read them, with the IPTA's flags."""

import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.observation import SECONDS_PER_DAY, Header

FIRST_LINE = b"FORMAT 1\n"
UNKNOWN = "unknown"

#: The fields of a table of TOAs; docs/timing.md explains them.
TOA = np.dtype(
    [(name, np.int64) for name in ("subint", "channel", "channels", "day")]
    + [(name, np.float64) for name in ("seconds", "error", "frequency", "shift", "snr", "weight", "duration")]
)

#: Names that both tempo2 and PINT know, with their other spellings. Their one-letter codes differ.
_SITES = {
    "gbt": "1 greenbank gb",
    "ao": "3 arecibo arecibo305m",
    "pks": "7 parkes murriyang",
    "jb": "8 jodrell jodrellbank lovell",
    "vla": "jvla evla",
    "ncy": "nancay nrt",
    "eff": "effelsberg",
    "wsrt": "westerbork",
    "gmrt": "ugmrt",
    "srt": "sardinia",
    "ort": "ooty",
    "k7": "kat7",
}
_SITE_OF = {spelling: site for site, spellings in _SITES.items() for spelling in spellings.split()}
#: tempo2 takes a line that starts with C for a comment, and PINT one that starts like a command for that command.
_RISKY = re.compile(
    r"[^A-Z0-9_]|C|.$|DITHER|E[FMNQ]|F[MO]|IN[CF]|JUMP|MODE|NOSKIP|PHA|S[EIK]|T[IR]|ZAWGT", re.IGNORECASE
)


def site_of(telescope: str | None) -> str:
    name = re.sub(r"[^a-z0-9_]", "", (telescope or "").lower().replace("ç", "c"))
    return _SITE_OF.get(name, name or UNKNOWN)


def word(text: str | None) -> str:
    """Text as one short word of plain characters that cannot pass for a flag or a comment."""
    return re.sub(r"[^\w.+:=,@-]|^-", "_", text or UNKNOWN, flags=re.ASCII)[:100]


def file_word(path: str) -> str:
    """A file's name as it can start a line."""
    name = word(PurePath(path).name)
    return f"./{name}" if _RISKY.match(name) else name


@dataclass(frozen=True)
class TimLines:
    """What every line of an observation shares."""

    site: str
    flags: str
    channel_width: float | None

    @classmethod
    def of(cls, header: Header, site: str, template: str, bins: int) -> "TimLines":
        frontend, backend = word(header.frontend), word(header.backend)
        flags = f"-fe {frontend} -be {backend} -f {frontend}_{backend} -tmplt {word(PurePath(template).name)}"
        return cls(site, f"{flags} -gof 1 -nbin {bins}", header.channel_width)

    def format(self, toas: NDArray[Any], names: list[str]) -> bytes:
        """A line for each TOA, which starts with its own one of `names`."""
        # Integers carry exactly, so no rounding prints a fraction of 1.
        carry, fraction = np.divmod(np.rint(toas["seconds"] / SECONDS_PER_DAY * 1e15).astype(np.int64), 10**15)
        form = f"%s %.9f %d.%015d %.6f {self.site} {self.flags} -nch %d -subint %d -chan %d -snr %.2f -wt %.6g"
        columns = [toas["frequency"], toas["day"] + carry, fraction, np.maximum(1e6 * toas["error"], 1e-6)]
        columns += [toas[name] for name in ("channels", "subint", "channel", "snr", "weight")]
        if self.channel_width:
            form, columns = f"{form} -bw %.9g", [*columns, abs(self.channel_width) * toas["channels"]]
        if np.isfinite(toas["duration"]).all():
            form, columns = f"{form} -tobs %.9g", [*columns, toas["duration"]]
        lines = zip(names, *(column.tolist() for column in columns), strict=True)
        return "".join(map(f"{form}\n".__mod__, lines)).encode("ascii")
