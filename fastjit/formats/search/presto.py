"""PRESTO's time series: bare float32 in a .dat file, described by an .inf file of the same name."""

import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.core.observation import SECONDS_PER_DAY, Header
from fastjit.formats.search.series import BARYCENTRE, Packing, Series, Stretch


def is_inf(text: str) -> bool:
    """Whether a file that starts with this text is an .inf file."""
    return "data file name without suffix" in " ".join(text.lower().split())


def open_presto(inf: Path, data: Path) -> Series:
    lines = read_text(inf).partition("Any additional notes")[0].splitlines()
    pairs = [
        (" ".join(key.lower().split()), value.strip()) for key, _, value in (line.partition("=") for line in lines)
    ]

    def text(start: str) -> str | None:
        value = next((value for key, value in pairs if key.startswith(start)), "")
        return None if value.lower() in ("", "unset", "unknown") else value

    def number(start: str, default: str | None = None) -> Decimal:
        word = text(start) or default
        try:
            if word and abs(value := Decimal(word.replace(",", "."))) < 1e15:
                return value
        except ArithmeticError:
            pass
        raise InputError(f'{inf}: its line "{start.capitalize()}…" is missing or holds no number; mend it.')

    samples, epoch = int(number("number of bins")), number("epoch of observation")
    if not data.is_file():
        raise InputError(f"{inf}: its time series {data.name} is not beside it; keep the two together.")
    if (held := data.stat().st_size) != 4 * samples:
        cause = "it is truncated" if held < 4 * samples else "it is too long"
        raise InputError(
            f"{data}: {cause}, with {held} bytes where {inf.name} promises {4 * samples}; copy both again."
        )
    lowest, width = float(number("central freq of low", "0")), float(number("channel bandwidth", "0"))
    highest = lowest + (int(number("number of channels", "1")) - 1) * width  # the one to which its times refer
    header = Header(
        source=text("object being observed"),
        telescope=BARYCENTRE if number("barycentered", "0") else text("telescope used"),
        backend=text("instrument used"),
        dm=float(number("dispersion measure", "0")),
        channel_width=float(number("total bandwidth", "0")) or None,
    )
    spans = _unpadded(inf, [value for key, value in pairs if key.startswith("on/off bin pair")], samples)
    return Series(
        str(data),
        header,
        np.array([highest]) if highest else None,
        Packing(1, 1, 1, 32, np.dtype("<f4")),
        float(number("width of each")),
        math.floor(epoch),
        float((epoch - math.floor(epoch)) * SECONDS_PER_DAY),
        [Stretch(start, stop, str(data.absolute()), 0, start) for start, stop in spans],
    )


def _unpadded(inf: Path, pairs: list[str], samples: int) -> list[tuple[int, int]]:
    """The ranges of real samples. Each pair is a first and a last bin; PRESTO fills the rest with a constant."""
    spans, end = [], 0
    for pair in pairs or [f"0, {samples - 1}"] * (samples > 0):
        found = re.fullmatch(r"(\d{1,15})[\s,;]+(\d{1,15})", pair)
        if not found or not end - 1 <= int(found[1]) <= int(found[2]) <= samples:
            raise InputError(f"{inf}: its on/off bin pair {pair[:40]!r} does not fit the data; mend it.")
        start, end = max(int(found[1]), end), min(int(found[2]) + 1, samples)
        spans += [(start, end)] * (end - start > 1)
    return spans
