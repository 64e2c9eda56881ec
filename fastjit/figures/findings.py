"""Findings in words: a short value for the terminal's table, and a sentence for the page."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fastjit.figures.source import Source
from fastjit.results.declarations import Quantity, Shown
from fastjit.results.estimate import Estimate, Kind, Unsupported
from fastjit.results.numbers import plain, rounded, time_unit
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, DM, INPUT, SECONDS


@dataclass(frozen=True)
class Finding:
    name: str  #: in the summary
    label: str
    value: str
    sentence: str
    measured: bool = True  #: False if the data could not tell, whereas finding nothing is a measurement
    headline: bool = False  #: whether it stands at the top of the report
    brief: str = ""  #: the value in its one most telling unit

    def reworded(self, value: str, sentence: str) -> "Finding":
        return dataclasses.replace(self, value=value, sentence=sentence)


def with_error(number: Estimate | Unsupported | float | None, unit: float = 1.0) -> str:
    """A number or an estimate, in multiples of `unit`."""
    if number is None or isinstance(number, Unsupported):
        return "not measured"
    if isinstance(number, Estimate):
        return rounded(number.value / unit, number.error / unit)
    return plain(number / unit)


def as_time(number: Estimate | float, seconds: float = 1.0) -> str:
    """A value in units of `seconds`, as a time."""
    name, size = time_unit((number.value if isinstance(number, Estimate) else number) * seconds)
    return f"{with_error(number, size / seconds)} {name}"


def as_phase(number: Estimate | Unsupported | float | None, cycle: float | None) -> str:
    """A value in cycles, and as a time too if a `cycle` is so many seconds."""
    if number is None or isinstance(number, Unsupported):
        return with_error(None)
    text = f"{with_error(number)} cycles"
    return f"{text} = {as_time(number, cycle)}" if cycle else text


def in_unit(quantity: Quantity, number: Estimate | float, cycle: float | None) -> str:
    """A value of a declared quantity, with its unit."""
    if quantity.unit == CYCLES:
        return as_phase(number, cycle)
    if quantity.unit == SECONDS:
        return as_time(number)
    if quantity.percent:
        return f"{with_error(number, 0.01)} %"
    unit = {DM: "pc/cm³", INPUT: ""}.get(quantity.unit, quantity.unit)
    return f"{with_error(number)} {unit}".rstrip()


def finding(source: Source, field: Any, sentence: str = "", label: str = "") -> Finding:
    """What there is to say of a field of a result's class, such as `Jitter.per_pulse`.

    The sentence and the label are by default the declared ones.
    """
    quantity: Quantity = field
    content = source.load(quantity)
    label = (label or quantity.label).format(row=source.row)
    if content is None:
        content = Unsupported("these results do not hold it")
    if isinstance(content, Unsupported):
        return _absence(quantity, label, content)

    cycle = source.observation.cycle
    value = in_unit(quantity, content, cycle)
    brief = as_time(content, cycle) if quantity.unit == CYCLES and cycle else value
    words = (sentence or quantity.sentence).format(value=value, row=source.row)
    return Finding(quantity.name, label, value, words, headline=quantity.shown is Shown.HEADLINE, brief=brief)


def declared_findings(source: Source, kind: type[Result]) -> Iterator[Finding]:
    """One for each quantity that is declared with a label."""
    for quantity in kind.declarations():
        if not (isinstance(quantity, Quantity) and quantity.label):
            continue
        content = source.load(quantity)
        is_measured = content is not None and not isinstance(content, Unsupported)
        if is_measured or quantity.shown is not Shown.IF_MEASURED:
            yield finding(source, quantity)


def why(content: Any, otherwise: str) -> Unsupported:
    """A result's own reason for being null, if it is; or else another, for a figure that cannot be drawn."""
    return content if isinstance(content, Unsupported) else Unsupported(otherwise)


def _absence(quantity: Quantity, label: str, absent: Unsupported) -> Finding:
    sentence = f"{label}: {absent.reason}."
    if absent.kind is not Kind.NONE_FOUND:
        return Finding(quantity.name, label, absent.reason, sentence, measured=False)
    limits = []
    if absent.upper_limit is not None:
        limits.append(f"below {in_unit(quantity, _two_digits(absent.upper_limit), None)}")
    if absent.lower_limit is not None:
        limits.append(f"above {in_unit(quantity, _two_digits(absent.lower_limit), None)}")
    if absent.searched is not None:
        limits.append(f"searched {plain(absent.searched[0])} to {in_unit(quantity, absent.searched[1], None)}")
    value = f"none found ({'; '.join(limits)})" if limits else "none found"
    return Finding(quantity.name, label, value, sentence)


def _two_digits(limit: float) -> float:
    return float(f"{limit:.2g}")
