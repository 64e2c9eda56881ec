"""A measured number with its error, or the reason that there is none."""

import copy
import enum
import html
from dataclasses import dataclass
from typing import Self

from fastjit.results.numbers import rounded


class Kind(enum.StrEnum):
    """Why there is no estimate."""

    NONE_FOUND = "none found"  # a search was made and came up empty, which is itself a measurement
    UNTESTED = "cannot be tested"  # the data are too few, too faint or of the wrong sort
    WITHDRAWN = "withdrawn"  # a number could be had, but something in the data would make it wrong


class _WithUnit:
    """The unit is no field of the dataclass, so that an estimate still unpacks as its value and error."""

    unit: str = ""  #: empty for a pure number

    def with_unit(self, unit: str) -> Self:
        """A copy that names its unit. Nothing is converted."""
        named = copy.copy(self)
        object.__setattr__(named, "unit", unit)
        return named


@dataclass(frozen=True, repr=False)
class Estimate(_WithUnit):
    """A value with an error of one standard deviation."""

    value: float
    error: float

    def scaled(self, factor: float) -> "Estimate":
        """The same estimate in other units, which the caller must name."""
        return Estimate(float(self.value * factor), float(self.error * abs(factor)))

    def __str__(self) -> str:
        return f"{rounded(self.value, self.error)} {self.unit}".rstrip()

    def __repr__(self) -> str:
        return f"<Estimate {self}>"

    def _repr_html_(self) -> str:
        return f"<span>{html.escape(str(self))}</span>"


@dataclass(frozen=True, repr=False)
class Unsupported(_WithUnit):
    """The data cannot support an estimate. It is false, so `if estimate:` tells the two apart."""

    reason: str
    kind: Kind = Kind.UNTESTED
    upper_limit: float | None = None  #: in the estimate's unit
    lower_limit: float | None = None
    searched: tuple[float, float] | None = None  #: the range of values that the search covered

    def __bool__(self) -> bool:
        return False

    def __str__(self) -> str:
        return f"{self.kind}: {self.reason}"

    def __repr__(self) -> str:
        return f"<Unsupported, {self}>"

    def _repr_html_(self) -> str:
        return f"<span><i>{self.kind}</i>: {html.escape(self.reason)}</span>"


def none_found(
    reason: str,
    *,
    upper_limit: float | None = None,
    lower_limit: float | None = None,
    searched: tuple[float, float] | None = None,
) -> Unsupported:
    """The outcome of a search that came up empty."""
    return Unsupported(reason, Kind.NONE_FOUND, upper_limit, lower_limit, searched)


def withdrawn(reason: str) -> Unsupported:
    """In place of a number that would be wrong."""
    return Unsupported(reason, Kind.WITHDRAWN)


NO_PULSE = Unsupported("no pulse was found")
