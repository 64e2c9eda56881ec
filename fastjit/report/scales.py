"""The limits and ticks of one axis."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.figures.marks import Axis

_MARGIN = 0.05  # of the data's range, at each end, so that no mark lies on the frame
_LEAST_RANGE = 1e-6  # of the values: ticks could not tell apart the ends of a narrower one
_RANGE_OF_ZEROS = 10  # which gives limits of ±0.5
_FEWEST_DECADES = 0.8  # on a logarithmic axis, so that it has two ticks
_MOST_SUBDIVIDED_DECADES = 2.2  # beyond so many, ticks at 2 and 5 would crowd
_PLAIN_POWERS = range(-2, 5)  # numbers of these orders are short enough to write out
_PLAIN_LOG_RANGE = (1e-4, 1e5)  # the same, where each tick has only one digit besides its zeros
_FAR_BELOW = 1e-30  # of a logarithmic axis's lower limit: where 0 and less are put
_ROUNDING = 1e-9  # so that the logarithm of a power of ten is not just under a whole number
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    label: str
    log: bool
    low: float
    high: float
    ticks: dict[float, str]

    @classmethod
    def of(cls, axis: Axis, values: NDArray[np.float64], most_ticks: int) -> Scale:
        """A scale that shows these finite values, unless the axis has limits of its own."""
        low, high = _limits(axis, values)
        if axis.log:
            return cls(axis.label, True, low, high, _log_ticks(low, high, most_ticks))
        order = math.floor(math.log10(max(abs(low), abs(high))))
        power = 0 if order in _PLAIN_POWERS else order
        label = f"{axis.label}  [× {_ten_to(power)}]" if power else axis.label
        return cls(label, False, low, high, _even_ticks(low, high, most_ticks, axis.whole, power))

    def fraction(self, values: ArrayLike) -> NDArray[np.float64]:
        """How far along the axis each value lies. On a logarithmic one, 0 or less lies far below."""
        values = np.asarray(values, np.float64)
        if self.log:
            return np.log(np.maximum(values / self.low, _FAR_BELOW)) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)


def _limits(axis: Axis, values: NDArray[np.float64]) -> tuple[float, float]:
    if axis.limits:
        low, high = map(float, axis.limits)
        if _are_apart(low, high):
            return low, high
        values = np.array(axis.limits)
    if axis.log:
        low, high = _extremes(np.log10(values[values > 0]))
        decades = high - low
        margin = max(_MARGIN * decades, (_FEWEST_DECADES - decades) / 2)
        return 10 ** (low - margin), 10 ** (high + margin)
    low, high = _extremes(values)
    span = high - low if _are_apart(low, high) else abs(high) or _RANGE_OF_ZEROS
    return low - _MARGIN * span, high + _MARGIN * span


def _are_apart(low: float, high: float) -> bool:
    return high - low > _LEAST_RANGE * abs(high)


def _extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    if not values.size:
        return 0.0, 1.0
    return float(values.min()), float(values.max())


def _ten_to(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)


def _even_ticks(low: float, high: float, most: int, whole: bool, power: int) -> dict[float, str]:
    """At a round step, and written in units of ten to the `power`."""
    least_step = max((high - low) / most, 1 if whole else 0)
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= least_step)
    digits = max(power - math.floor(math.log10(step) + _ROUNDING), 0)
    ticks = {}
    for index in range(math.ceil(low / step), math.floor(high / step) + 1):
        place = index * step
        ticks[place] = f"{place / 10.0**power:.{digits}f}".replace("-", "−")
    return ticks


def _log_ticks(low: float, high: float, most: int) -> dict[float, str]:
    decades = math.log10(high / low)
    sizes = (1, 2, 5) if decades < _MOST_SUBDIVIDED_DECADES else (1,)
    is_plain = _PLAIN_LOG_RANGE[0] < low and high < _PLAIN_LOG_RANGE[1]
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    ticks = {}
    for power in range(first, last + 1, math.ceil(decades / most)):
        for size in sizes:
            place = size * 10.0**power
            if low <= place <= high:
                factor = f"{size}×" if size > 1 else ""
                ticks[place] = f"{place:g}" if is_plain else factor + _ten_to(power)
    return ticks
