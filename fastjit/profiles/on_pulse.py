"""The pulse's window as the user gives it, in place of the one that is found."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.profiles.offpulse import FEWEST_BINS, OffPulse
from fastjit.units import TURNS, in_unit

#: (LO, HI) or "LO:HI" in cycles, or a list of those.
PhaseRanges = str | Iterable[Any]

_ROUNDING_BINS = 1e-6  # so that an edge that is meant to lie on a bin does, whatever its binary fraction
_STRAY_SIGMA = 6  # which noise in the mean profile does not reach
_STRAY_SHARE = 0.1  # of the peak: fainter wings hardly move the baseline


@dataclass(frozen=True)
class OnPulse:
    ranges: tuple[tuple[float, float], ...]  # cycles, as they were given
    window: OffPulse  # every other bin

    @classmethod
    def of(cls, name: str, given: PhaseRanges | None, bins: int) -> OnPulse | None:
        """Bin k is on the pulse if k / bins lies in some [LO, HI), which wraps through 0 if HI is the lower."""
        ranges = () if given is None else tuple(_ranges(name, given))
        if not ranges:
            return None
        emitting = np.zeros(bins, bool)
        for low, high in ranges:
            emitting[_bins_between(name, low, high, bins)] = True
        if (left := np.count_nonzero(~emitting)) < FEWEST_BINS:
            raise InputError(
                f"{name}: --on-pulse leaves {left} of {bins} bins for the baseline and the noise; "
                f"leave {FEWEST_BINS} or more."
            )
        return cls(ranges, OffPulse(~emitting, clean=True))

    def warnings(self, profile: NDArray[np.float64], variance: float) -> Iterator[str]:
        """A warning if a (bin,) mean profile, with this noise variance, has strong emission outside the ranges."""
        outside = np.flatnonzero(self.window.mask)
        height = profile - np.median(profile[outside])
        brightest = outside[height[outside].argmax()]
        if height[brightest] > max(_STRAY_SIGMA * np.sqrt(variance), _STRAY_SHARE * height.max()):
            yield (
                f"The mean profile has emission outside --on-pulse, at phase {brightest / len(profile):.3f}. "
                "It counts as baseline and noise."
            )


def _ranges(name: str, given: Any) -> Iterator[tuple[float, float]]:
    if isinstance(given, str):
        for word in given.split(","):
            yield _pair(name, word, word.split(":"))
        return
    given = in_unit(given, TURNS, "on_pulse")
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise _unreadable(name, given)
    entries = [in_unit(entry, TURNS, "on_pulse") for entry in given]
    if any(isinstance(entry, numbers.Real) for entry in entries):
        yield _pair(name, given, entries)
        return
    for entry in entries:
        yield from _ranges(name, entry)


def _pair(name: str, given: Any, ends: list[Any]) -> tuple[float, float]:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise _unreadable(name, given) from None
    return low, high


def _bins_between(name: str, low: float, high: float, bins: int) -> NDArray[np.int64]:
    # A range through 0 may also be written as -0.1:0.1 or 0.9:1.1.
    stop = high + 1 if high < low else high
    if not (-1 < low <= 1 and 0 <= stop - low <= 1):
        raise _unreadable(name, f"{low:g}:{high:g}")
    first, last = np.ceil(np.array([low, stop]) * bins - _ROUNDING_BINS).astype(int)
    if first == last:
        raise InputError(f"{name}: --on-pulse {low:g}:{high:g} holds none of its {bins} bins; widen it.")
    return np.arange(first, last) % bins


def _unreadable(name: str, given: Any) -> InputError:
    return InputError(
        f"{name}: --on-pulse cannot take '{str(given)[:40]}'; give LO:HI in cycles from 0 to 1, such as 0.4:0.6, "
        "or 0.9:0.1 through phase 0."
    )
