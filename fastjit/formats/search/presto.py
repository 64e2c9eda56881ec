"""PRESTO's time series: bare float32 in a .dat file, described by an .inf file of the same name."""

import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.search.packing import Packing
from fastjit.formats.search.series import BARYCENTRE, Series, Stretch
from fastjit.formats.search.value_types import check_value_type

#: A description may hold = within brackets, as in "(1=yes, 0=no)".
_LINE = re.compile(r"((?:[^=(]|\([^()]*\))*)=(.*)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_WIDTH_TOLERANCE = 1e-3  # between the two bandwidths, which people round when they write the file by hand


def is_inf(text: str) -> bool:
    """Whether a file that starts with this text is an .inf file."""
    return "data file name without suffix" in _plain(text)


def _plain(text: str) -> str:
    return " ".join(text.lower().split())


class _Inf:
    """The lines of an .inf file, found by how their descriptions start."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = []
        text = read_text(path)
        unended = text.rpartition("\n")[2]
        self._unended = _plain(unended)
        #: Whether what has been read of it suggests that its end is missing.
        self.may_be_cut = bool(unended) and "=" not in unended
        for line in text.splitlines():
            plain = _plain(line).replace("barycentred", "barycentered")
            if plain.startswith("any additional notes"):
                self.may_be_cut = False
                break
            self._lines.append((plain, line))

    def values(self, start: str) -> list[str]:
        """The value of every line that starts so."""
        values = []
        for plain, line in self._lines:
            if plain.startswith(start) and (found := _LINE.match(line[:1000])):
                values.append(found[2].strip())
            elif not plain.startswith("#") and _resembles(plain, start):
                # A damaged line must not pass for one that was left out.
                raise InputError(f"{self.path}: its line {plain[:60]!r} is damaged; mend it.")
        return values

    def are_numbered(self, start: str) -> bool:
        """Whether the lines that start so count up by one, as in "pair #  1"."""
        marks = (re.search(r"# ?(\d{1,9})", plain) for plain, _ in self._lines if plain.startswith(start))
        numbers = [int(mark[1]) for mark in marks if mark]
        return not numbers or (numbers[0] <= 1 and bool((np.diff(numbers) == 1).all()))

    def text(self, start: str) -> str | None:
        values = set(self.values(start))
        self.may_be_cut |= self._unended.startswith(start)
        if len(values) > 1:
            raise InputError(f'{self.path}: its lines "{start.capitalize()}…" disagree; keep one.')
        value = values.pop() if values else ""
        return None if value.lower() in ("", "unset", "unknown") else value

    def optional(self, start: str) -> Decimal | None:
        """A number, unless its line is absent or says that it is unset."""
        text = self.text(start)
        return None if text is None else self._parse(text, start)

    def number(self, start: str) -> Decimal:
        return self._parse(self.text(start) or "", start)

    def _parse(self, text: str, start: str) -> Decimal:
        word = text.lower().replace(",", ".").replace("d", "e").replace("−", "-")
        if not _NUMBER.fullmatch(word) or abs(Decimal(word)) >= 1e15:
            raise InputError(f'{self.path}: its line "{start.capitalize()}…" is missing or holds no number; mend it.')
        return Decimal(word)


def _resembles(description: str, start: str) -> bool:
    """Whether a description starts so, but for one wrong, missing or added letter."""
    if start[0] != description[:1] and start[2:] not in description:
        return False
    same = next((index for index, letter in enumerate(start) if description[index : index + 1] != letter), len(start))
    rest = start[same + 1 :]
    return description.startswith((rest, start[same:]), same + 1) or description.startswith(rest, same)


def open_presto(description: Path, data: Path) -> Series:
    inf = _Inf(description)
    samples = _count(inf, data)
    epoch = inf.number("epoch of observation")
    if not 0 <= epoch < 1e6:
        raise InputError(f"{description}: its epoch of {epoch} is not an MJD; mend it.")
    day = math.floor(epoch)
    barycentred = inf.optional("barycentered")
    header = Header(
        source=inf.text("object being observed"),
        telescope=BARYCENTRE if barycentred else inf.text("telescope used"),
        backend=inf.text("instrument used"),
        dm=float(inf.optional("dispersion measure") or 0),
        channel_width=float(inf.optional("total bandwidth") or 0) or None,
    )
    highest, adds_up = _highest_channel(inf)
    series = Series(
        str(data),
        header,
        np.array([highest]) if highest else None,
        Packing(channels=1, products=1, summed=range(1), bits=32, dtype=np.dtype("<f4")),
        float(inf.number("width of each")),
        day,
        float((epoch - day) * SECONDS_PER_DAY),
        [Stretch(start, stop, str(data.absolute()), 0, start) for start, stop in _unpadded(inf, samples)],
        at_infinite_frequency=bool(barycentred),
    )
    for doubtful, remark in (
        (barycentred is None, "does not say whether the data are barycentred; they are taken not to be"),
        (not adds_up, f"has channels and bandwidths that do not add up; times are taken to be at {highest:g} MHz"),
        (inf.may_be_cut, "may have been cut short; check its last lines"),
    ):
        if doubtful:
            series = series.remarking(f"{description.name} {remark}.")
    return check_value_type(series)


def _count(inf: _Inf, data: Path) -> int:
    samples = int(inf.number("number of bins"))
    if not data.is_file():
        raise InputError(f"{inf.path}: its time series {data.name} is not beside it; keep the two together.")
    held = data.stat().st_size
    if held != 4 * samples:
        cause = "it is truncated" if held < 4 * samples else "it is too long"
        raise InputError(
            f"{data}: {cause}, with {held} bytes where {inf.path.name} promises {4 * samples}; copy both again."
        )
    return samples


def _highest_channel(inf: _Inf) -> tuple[float, bool]:
    """The frequency to which topocentric times refer, in MHz or 0 if unknown, and whether the lines agree on it."""
    lowest = float(inf.optional("central freq of low") or 0)
    total = float(inf.optional("total bandwidth") or 0)
    width = float(inf.optional("channel bandwidth") or 0)
    channels = int(inf.optional("number of channels") or 0)
    if not lowest:
        return 0.0, True
    # Any two of the three give the third.
    if total and channels and not width:
        width = total / channels
    if total and width and not channels:
        channels = round(min(total / width, 1e15))
    highest = lowest + max(channels - 1, 0) * abs(width)
    agree = not total or math.isclose(total, channels * width, rel_tol=_WIDTH_TOLERANCE)
    return highest, channels == 1 or (channels > 1 and width > 0 and agree)


def _unpadded(inf: _Inf, samples: int) -> list[tuple[int, int]]:
    """The ranges of real samples. Each pair is a first and a last bin; PRESTO fills the rest with a constant."""
    pairs = inf.values("on/off bin pair")
    if not pairs:
        if inf.optional("any breaks"):
            raise InputError(f"{inf.path}: it says that the data have breaks, but has no on/off bin pairs; mend it.")
        return [(0, samples)] if samples else []
    if not inf.are_numbered("on/off bin pair"):
        raise InputError(f"{inf.path}: one of its on/off bin pairs is missing or repeated; mend it.")
    spans = []
    end = 0
    for pair in pairs:
        found = re.fullmatch(r"(\d{1,15})[\s,;]+(\d{1,15})", pair)
        if not found or not end - 1 <= int(found[1]) <= int(found[2]) <= samples:
            raise InputError(f"{inf.path}: its on/off bin pair {pair[:40]!r} does not fit the data; mend it.")
        start = max(int(found[1]), end)
        end = min(int(found[2]) + 1, samples)
        if end - start > 1:
            spans.append((start, end))
    inf.may_be_cut |= end < samples  # PRESTO's last pair always reaches the last bin
    return spans
