"""summary.json: making it from results, and reading declared quantities back from one of any age."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastjit.results.declarations import Declaration, Quantity, Records
from fastjit.results.estimate import Estimate, Kind, Unsupported, none_found

_NOT_HELD = "these results do not hold it"


class SummaryBuilder:
    """Collects quantities and warnings, in the order in which they are added."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._unsupported: dict[str, Unsupported] = {}
        self._warnings: list[str] = []

    def add(self, declaration: Quantity | Records, content: Any) -> None:
        self._values[declaration.name] = _encode(declaration, content)
        if isinstance(declaration, Quantity) and isinstance(content, Unsupported):
            self._unsupported[declaration.name] = content

    def warn(self, warnings: tuple[str, ...]) -> None:
        self._warnings += warnings

    def extend(self, other: "SummaryBuilder") -> None:
        self._values |= other._values
        self._unsupported |= other._unsupported
        self._warnings += other._warnings

    def as_json(self) -> dict[str, Any]:
        """`reasons` says why each null is null, and `warnings` ends by saying the same in sentences."""
        reasons = {name: one.reason for name, one in self._unsupported.items()}
        return self._values | {
            "reasons": reasons,
            "unsupported": {name: _encode_unsupported(one) for name, one in self._unsupported.items()},
            "warnings": self._warnings + _null_sentences(reasons),
        }


def read_quantity(summary: Mapping[str, Any], declaration: Declaration) -> Any:
    """What a summary holds for a `Quantity` or for `Records`, as a study gave it."""
    name = declaration.name
    content = summary.get(name)
    if isinstance(declaration, Records):
        return tuple(declaration.of.lazy(functools.partial(_read_field, entry)) for entry in content or ())
    assert isinstance(declaration, Quantity)

    if isinstance(content, dict) and declaration.is_estimate and content["value"] is not None:
        error = math.nan if content["error"] is None else content["error"]
        return Estimate(content["value"], error).with_unit(declaration.unit)
    if content is not None and not declaration.is_estimate:
        return content
    reason = summary.get("reasons", {}).get(name)
    if reason is None and not declaration.is_estimate:
        return None

    details = summary.get("unsupported", {}).get(name, {})
    searched = details.get("searched")
    return Unsupported(
        reason or _NOT_HELD,
        Kind(details.get("kind", Kind.UNTESTED)),
        details.get("upper_limit"),
        details.get("lower_limit"),
        tuple(searched) if searched else None,
    ).with_unit(declaration.unit)


def _read_field(entry: Mapping[str, Any], declaration: Declaration) -> Any:
    """A record holds no reasons: one of its estimates is null where the data did not show it."""
    content = read_quantity(entry, declaration)
    if isinstance(content, Unsupported) and declaration.name in entry:
        return none_found("the data do not show it").with_unit(content.unit)
    return content


def cautions(summary: Mapping[str, Any]) -> list[str]:
    """The warnings, less those that only repeat why an entry is null."""
    repeated = set(_null_sentences(summary.get("reasons", {})))
    return [warning for warning in summary["warnings"] if warning not in repeated]


def _null_sentences(reasons: Mapping[str, str]) -> list[str]:
    return [f"{name} is null: {reason}." for name, reason in reasons.items()]


def _encode(declaration: Declaration, content: Any) -> Any:
    if isinstance(declaration, Records):
        return [
            {field.name: _encode(field, item) for field, item in declaration.of.contents(entry)}
            for entry in content or ()
        ]
    if isinstance(content, Unsupported):
        return None
    if isinstance(content, Estimate):
        return {"value": _number(content.value), "error": _number(content.error)}
    return _number(content)


def _encode_unsupported(one: Unsupported) -> dict[str, Any]:
    details = {
        "kind": one.kind.value,
        "upper_limit": _number(one.upper_limit),
        "lower_limit": _number(one.lower_limit),
        "searched": one.searched and [_number(end) for end in one.searched],
    }
    return {name: detail for name, detail in details.items() if detail is not None}


def _number(content: Any) -> Any:
    """JSON has neither NumPy's types nor NaN."""
    if isinstance(content, np.generic):
        content = content.item()
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content
