"""Numbers as people write them, for the page and the terminal alike."""

import math
from typing import Any

_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


def plain(value: float) -> str:
    """Three digits, or all the digits of a whole number below a million."""
    if 100 <= abs(value) < 1e6:
        return f"{value:.0f}"
    digits, _, power = f"{value:.3g}".partition("e")
    return f"{digits}e{int(power)}" if power else digits


def with_error(estimate: Any, unit: float = 1.0) -> str:
    """A number, or a {"value", "error"} of the summary to the second digit of its error, in multiples of `unit`."""
    if value_of(estimate) is None:
        return "not measured"
    value = value_of(estimate) / unit
    error = (estimate["error"] or 0) / unit if isinstance(estimate, dict) else 0
    if error <= 0:
        return plain(value)
    size = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 < size < 7 else size
    digits = min(max(1 - math.floor(math.log10(error)) + power, 0), 8)
    text = f"{value / 10**power:z.{digits}f} ± {error / 10**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def value_of(estimate: Any) -> Any:
    return estimate["value"] if isinstance(estimate, dict) else estimate


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and size of the unit in which a time is 1 to 1000."""
    return next((unit for unit in _TIME_UNITS if abs(seconds) >= unit[1]), _TIME_UNITS[-1])


def as_time(estimate: Any, seconds: float = 1.0) -> str:
    """A value in units of `seconds`, as a time."""
    name, size = time_unit(value_of(estimate) * seconds)
    return f"{with_error(estimate, size / seconds)} {name}"


def as_phase(estimate: Any, cycle: float | None) -> str:
    """A value in cycles, and as a time too if a `cycle` is so many seconds."""
    if value_of(estimate) is None:
        return with_error(None)
    text = f"{with_error(estimate)} cycles"
    return f"{text} = {as_time(estimate, cycle)}" if cycle else text


def counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'' if round(count) == 1 else 's'}"
