"""Tempo's polyco.dat, and tempo2's polyco_new.dat, newpolyco.dat and t2pred.dat."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.core.dispersion import DISPERSION_CONSTANT
from fastjit.formats.core.predictors import Segment, chebyshev_segments, exact, polyco_segment
from fastjit.formats.search.predictor import Predictor

_BARYCENTRE = ("@", "bat", "ssb", "bary", "barycenter", "-1")  # as tempo, tempo2 and PINT call it
_NEW_POLYCO = "TEMPO2: POLYCO"  # starts each entry of newpolyco.dat, which has a value on each line

# A value that fills its columns touches the one before it, so words alone do not part them.
_FLOAT = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[Ee][-+]?\d+)?"
_DATE = r"\d\d?-(?:[A-Za-z]{3}|\d\d)-\d{2}(?:\d\d)?"
_FIRST_LINE = re.compile(
    rf"(?P<name>\S.*?)(?: \S+|{_DATE}) \S+ (?P<mjd>\d{{5}}(?:\.\d*)?) (?P<dm>{_FLOAT})(?:[ -].*)?", re.ASCII
)
_SECOND_LINE = re.compile(
    rf"(?P<phase>\S+) (?P<spin>{_FLOAT}(?= )|\d+\.\d{{12}}) ?(?P<site>\S+?)(?: |(?=\d{{5}} ))"
    rf"(?P<span>{_FLOAT}) (?P<count>\d+?)(?: |(?=\d{{6}}\.))(?P<frequency>{_FLOAT}|inf)(?:[ -].*)?",
    re.ASCII,
)
_COEFFICIENT = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?P<exponent>[DdEe][-+]?\d{1,4})?", re.ASCII)
_LONGEST_LINE = 300  # far longer than any program writes, and short enough for those patterns to be quick


@dataclass(frozen=True)
class _Entry:
    name: str
    site: str
    dm: float
    frequency: float
    segment: Segment


def read_predictor(path: Path, source: str | None, mjd: float) -> Predictor:
    """The entries for data that start at an MJD. The source matters only if the file has several."""
    text = read_text(path).replace("−", "-")
    is_chebyshev = "ChebyModel" in text
    try:
        with np.errstate(all="ignore"):
            entries = list(_chebyshev_entries(text) if is_chebyshev else _polyco_entries(text))
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        cause = "an entry is cut short" if isinstance(error, LookupError) else str(error)[:200]
        kind, option = ("predictor", "-pred") if is_chebyshev else ("polyco", "-polyco")
        raise InputError(f"{path}: it is not a whole {kind} ({cause}); make one with `tempo2 {option}`.") from None

    entries = _entries_for(source, entries, path)
    # One file may serve many observations, at other sites and frequencies.
    nearest = min(entries, key=lambda entry: abs(entry.segment.centre - Fraction(mjd)))
    alike = [entry for entry in entries if (entry.site, entry.frequency) == (nearest.site, nearest.frequency)]
    barycentric = nearest.site.lower() in _BARYCENTRE
    # A frequency of 0 stands for infinity. At the barycentre tempo2 leaves dispersion out, whatever frequency it names.
    undispersed = nearest.frequency <= 1 or (barycentric and not nearest.dm)
    frequency = np.inf if undispersed else nearest.frequency
    with np.errstate(all="ignore"):
        period = float(1 / nearest.segment.evaluate(np.zeros(1))[1])
    segments = [entry.segment for entry in alike]
    return Predictor(path, segments, period, nearest.dm, frequency, barycentric, states_dm=not is_chebyshev)


def _entries_for(source: str | None, entries: list[_Entry], path: Path) -> list[_Entry]:
    names = {_bare(entry.name) for entry in entries}
    if len(names) == 1:
        return entries
    wanted = _bare(source or "")
    if wanted not in names:
        raise InputError(f"{path}: it holds {len(names)} pulsars, and none is {source}; keep only the right one.")
    return [entry for entry in entries if _bare(entry.name) == wanted]


def _bare(name: str) -> str:
    """A pulsar's name without its prefix, and cut to what a polyco's columns always hold."""
    return re.sub(r"^(PSR)?[\s_]*[JB]?", "", name.upper())[:10]


def _chebyshev_entries(text: str) -> Iterator[_Entry]:
    blocks = text.split("ChebyModel BEGIN")[1:]
    for block, segment in zip(blocks, chebyshev_segments(text), strict=True):
        fields = {words[0]: words[1:] for words in map(str.split, block.splitlines()) if len(words) > 1}
        low, high = map(float, fields["FREQ_RANGE"][:2])
        spin = segment.evaluate(np.zeros(1))[1]
        dm = float(-float(fields["DISPERSION_CONSTANT"][0]) / (DISPERSION_CONSTANT * spin))
        name = fields.get("PSRNAME", [""])[0]
        site = fields.get("SITENAME", [""])[0]
        yield _Entry(name, site, dm if 0 < dm < np.inf else 0.0, (low + high) / 2, segment)


def _polyco_entries(text: str) -> Iterator[_Entry]:
    lines = [" ".join(line.partition("#")[0].split())[:_LONGEST_LINE] for line in text.splitlines()]
    lines = [line for line in lines if line]
    if _NEW_POLYCO in text:
        lines = _in_tempo_layout(lines)
    # A title may stand above the entries, but a damaged entry must not pass for one.
    index = next((index for index, line in enumerate(lines) if _FIRST_LINE.fullmatch(line)), 0)
    if any(_SECOND_LINE.fullmatch(line) for line in lines[:index]) or not lines:
        raise ValueError("it does not begin with an entry")
    while index < len(lines):
        first = _match(_FIRST_LINE, lines[index])
        second = _match(_SECOND_LINE, lines[index + 1])
        index += 2
        words: list[str] = []
        while len(words) < int(second["count"]):
            words += lines[index].split()
            index += 1
        if len(words) != int(second["count"]):
            raise ValueError(f"an entry has {len(words)} coefficients, not {second['count']}")
        if index == len(lines) and text == text.rstrip():
            _check_not_cut(words)
        segment = polyco_segment(
            exact(first["mjd"]),
            float(exact(second["phase"]) % 1),
            float(second["spin"]),
            float(second["span"]),
            np.array([_number(word) for word in words]),
        )
        yield _Entry(first["name"], second["site"], float(first["dm"]), float(second["frequency"]), segment)


def _in_tempo_layout(lines: list[str]) -> list[str]:
    """The lines of newpolyco.dat, joined as tempo writes them. The two headings have 7 and 6 values."""
    starts = [index for index, line in enumerate(lines) if line.startswith(_NEW_POLYCO)]
    if not starts or any(_COEFFICIENT.fullmatch(line) for line in lines[: starts[0]]):
        raise ValueError("it does not begin with an entry")
    joined = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        values = lines[start + 1 : stop]
        joined.append(" ".join(values[:7]))
        joined.append(" ".join(values[7:13]))
        joined += values[14:]  # the line between holds the orbital phase
    return joined


def _match(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    found = pattern.fullmatch(line)
    if not found:
        raise ValueError(f"{line[:60]!r} does not start an entry")
    return found


def _number(word: str) -> float:
    if not _COEFFICIENT.fullmatch(word):
        raise ValueError(f"{word[:30]!r} is not a number")
    return float(word.upper().replace("D", "E"))


def _check_not_cut(words: list[str]) -> None:
    """A number at the very end of a file may have lost part of its exponent, which the others then show."""
    exponents = [len(found["exponent"] or "") for word in words if (found := _COEFFICIENT.fullmatch(word))]
    if len(exponents) > 1 and exponents[-1] < min(exponents[:-1]):
        raise ValueError("its last number is cut short")
