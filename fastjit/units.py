"""Numbers that carry units, as astropy's quantities or by name, in the units that fastjit uses."""

import math
from typing import Any

import numpy as np

from fastjit.errors import InputError
from fastjit.naming import has_dimensions

SECONDS = "s"
MEGAHERTZ = "MHz"
TURNS = "cycle"
DM_UNIT = "pc / cm3"

#: For each of those, the size of the other units that files name, in small letters and in the singular.
_SIZES = {
    SECONDS: {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "millisecond": 1e-3, "us": 1e-6, "µs": 1e-6}
    | {"microsecond": 1e-6, "ns": 1e-9, "nanosecond": 1e-9, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
    | {"d": 86400, "day": 86400, "mjd": 86400},
    MEGAHERTZ: {"hz": 1e-6, "hertz": 1e-6, "khz": 1e-3, "mhz": 1, "megahertz": 1, "ghz": 1e3, "gigahertz": 1e3},
    TURNS: {"cycle": 1, "turn": 1, "rotation": 1, "period": 1, "deg": 1 / 360, "degree": 1 / 360, "°": 1 / 360}
    | {"rad": 1 / math.tau, "radian": 1 / math.tau},
}


def size_of(name: str | None, unit: str) -> float | None:
    """How many of `unit` make the unit of this name; None if that is no such unit."""
    word = (name or "").lower().partition(" since ")[0].strip()
    sizes = _SIZES.get(unit, {})
    return sizes.get(word) or sizes.get(word.removesuffix("s"))


def has_unit(value: Any) -> bool:
    """Whether this is an astropy quantity, found without importing astropy."""
    return hasattr(value, "to_value") and hasattr(value, "unit")


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A quantity, or a DataArray that names its units, as plain numbers of `unit`. Anything else is left as it is."""
    if has_unit(value):
        try:
            return value.to_value("" if unit == TURNS and value.unit == "" else unit)
        except (TypeError, ValueError):
            raise InputError(f"{name} is in {str(value.unit) or 'no unit'}; give it in {unit}.") from None
    if has_dimensions(value):
        if has_unit(value.data):
            return in_unit(value.data, unit, name)
        if size := size_of(str(value.attrs.get("units")), unit):
            return value * size
    return value


def number_in(value: Any, unit: str, name: str) -> float | None:
    """One optional number of any type, as a float of `unit`."""
    if value is None:
        return None
    number = np.asarray(in_unit(value, unit, name))
    if number.dtype.kind == "m" and unit == SECONDS:
        number = np.asarray(number / np.timedelta64(1, "s"))
    try:
        return float(number.item())
    except (TypeError, ValueError):
        raise InputError(f"{name} is {str(value)[:40]!r}; give one number.") from None
