"""The ways to declare a field of a `Result`. Every file, table and reference page is made from these."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from fastjit.results.units import NONE


class Shown(enum.Enum):
    """When a quantity that has a label is listed among the findings."""

    HEADLINE = enum.auto()  # always, and at the top of the report if it is measured
    ALWAYS = enum.auto()  # with the reason, if it is not measured
    IF_MEASURED = enum.auto()


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """On a result's class, a field is its declaration. On a result that was read back, it loads when it is used."""

    name: str
    meaning: str
    optional: bool = False  #: whether the field may be left out, and is then None

    def worded(self, words: Mapping[str, str]) -> Self:
        """With the {places} in its name and meaning filled in."""
        if not words:
            return self
        return dataclasses.replace(self, name=self.name.format(**words), meaning=self.meaning.format(**words))

    def __get__(self, result: Any, owner: type) -> Any:
        return self if result is None else result._load(self)


@dataclass(frozen=True, kw_only=True)
class Quantity(Declaration):
    """A key of summary.json."""

    unit: str = NONE
    is_estimate: bool = False
    label: str = ""  #: without one, it is not among the findings
    sentence: str = ""  #: for the report, with {value}, and {row} for what one row is called
    shown: Shown = Shown.ALWAYS
    percent: bool = False  #: whether people read it in per cent


@dataclass(frozen=True, kw_only=True)
class Records(Declaration):
    """A key of summary.json that lists small results of one class."""

    of: Any


@dataclass(frozen=True, kw_only=True)
class Variable(Declaration):
    """An array of results.zarr."""

    dimensions: tuple[str, ...]
    unit: str
    coordinate: bool


@dataclass(frozen=True, kw_only=True)
class File(Declaration):
    """A small text file beside them."""

    quoted: bool  #: whether the report shows its text


@dataclass(frozen=True, kw_only=True)
class Part(Declaration):
    """Another result, whose fields are stored as if they were this one's."""

    of: Any
    words: Mapping[str, str]


@dataclass(frozen=True)
class InParts:
    """An array that is too large for memory. Every part but the last has as many rows; with none, it is all NaN."""

    shape: tuple[int, ...]
    parts: Callable[[], Iterable[NDArray[Any]]] = tuple


def estimate(
    name: str,
    unit: str,
    meaning: str,
    *,
    label: str = "",
    sentence: str = "",
    shown: Shown = Shown.ALWAYS,
    percent: bool = False,
) -> Any:
    """Declare an `Estimate | Unsupported`."""
    return Quantity(
        name=name,
        unit=unit,
        meaning=meaning,
        is_estimate=True,
        label=label,
        sentence=sentence,
        shown=shown,
        percent=percent,
    )


def value(
    name: str, unit: str, meaning: str, *, label: str = "", sentence: str = "", shown: Shown = Shown.ALWAYS
) -> Any:
    """Declare a number without an error, a word or a truth. It may be None or `Unsupported`."""
    return Quantity(name=name, unit=unit, meaning=meaning, label=label, sentence=sentence, shown=shown)


def records(name: str, of: type, meaning: str) -> Any:
    """Declare a tuple of results of the class `of`."""
    return Records(name=name, of=of, meaning=meaning)


def variable(
    name: str, dimensions: str, unit: str, meaning: str, *, optional: bool = False, coordinate: bool = False
) -> Any:
    """Declare an array, or an `InParts`, whose dimensions are named with spaces between them."""
    return Variable(
        name=name,
        dimensions=tuple(dimensions.split()),
        unit=unit,
        meaning=meaning,
        optional=optional,
        coordinate=coordinate,
    )


def file(name: str, meaning: str, *, quoted: bool = True) -> Any:
    """Declare the text of a file, or None."""
    return File(name=name, meaning=meaning, optional=True, quoted=quoted)


def part(of: type, /, **words: str) -> Any:
    """Declare a result of the class `of`, with these words for the {places} in its names. It may be `Unsupported`."""
    return Part(name="", meaning="", of=of, words=words)
