"""Stored results as figures and sentences need them: by their declarations, thinned, and in readable units."""

from __future__ import annotations

import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import Axis
from fastjit.figures.thinning import MOST_PHASES, MOST_POINTS, View
from fastjit.results.common import Description, MeanProfile
from fastjit.results.declarations import Declaration, File, Variable
from fastjit.results.numbers import time_unit
from fastjit.results.result import Result
from fastjit.results.stored import StoredResults
from fastjit.results.summary import read_quantity
from fastjit.results.variables import Variables

Kind = TypeVar("Kind", bound=Result)

_FAINTEST = 0.01  # of the peak: fainter emission does not widen the view
_LEAST_MARGIN = 6  # bins on each side of the pulse


class NotHeld(LookupError):
    """Results of an earlier release lack a variable. The argument is its name."""


class Source:
    """`source.of(Jitter)` is that study's result, read back. Each array is read anew whenever it is used.

    Where a method takes a `field`, that is one of a result's class, such as `PulseToas.snr`.
    """

    def __init__(self, stored: StoredResults) -> None:
        self.stored = stored
        self.observation = self.of(Description)
        self.mean = self.of(MeanProfile)

    def of(self, kind: type[Kind]) -> Kind:
        return kind.lazy(self.load)

    def load(self, field: Declaration) -> Any:
        if isinstance(field, Variable):
            return None if field.optional and not self.holds(field) else self.part(field)
        if isinstance(field, File):
            return self.stored.text(field.name) if field.name in self.stored.summary["files"] else None
        return read_quantity(self.stored.summary, field)

    def holds(self, field: Any) -> bool:
        return field.name in self._variables.shapes

    def part(self, field: Any, step: int = 1, columns: Any = ...) -> NDArray[Any]:
        """Every `step`-th row of an array, and of each only `columns`."""
        if not self.holds(field):
            raise NotHeld(field.name)
        return self._variables.read(field.name, step, columns)

    def length(self, field: Any) -> int:
        if not self.holds(field):
            raise NotHeld(field.name)
        return self._variables.shapes[field.name][0]

    def step(self, field: Any, most: int = MOST_POINTS) -> int:
        """The step that leaves at most so many rows of an array."""
        return max(-(-self.length(field) // most), 1)

    @property
    def row(self) -> str:
        """What to call one row."""
        return self.observation.row

    @property
    def excluded_rfi(self) -> bool:
        return bool(self.stored.summary["options"].get("exclude_rfi"))

    @property
    def subbands(self) -> int:
        return int(self.stored.summary["options"]["subbands"])

    def toa_unit(self, values: NDArray[Any]) -> tuple[float, str]:
        """A factor that takes cycles to a unit that suits these values, and that unit."""
        finite = abs(values[np.isfinite(values)])
        cycle = self.observation.cycle
        if not (cycle and finite.size):
            return 1.0, "cycles"
        name, size = time_unit(float(finite.max()) * cycle / 3)
        return cycle / size, name

    @functools.cached_property
    def peak(self) -> float:
        """What intensities are divided by: the mean profile's peak, or 1 if there is no pulse."""
        top = float(np.max(self.mean.profile))
        return top if self.mean.has_pulse and top > 0 else 1.0

    @property
    def intensity(self) -> str:
        """The label of an axis of intensities that are divided by `peak`."""
        return "Intensity (mean peak = 1)" if self.mean.has_pulse else "Intensity (input units)"

    def whole_turn(self, most: int = MOST_PHASES) -> View:
        return View(self.observation.bins, 0, self.observation.bins, most)

    @functools.cached_property
    def view(self) -> View:
        """The phases that hold the pulse, with a margin."""
        bins = self.observation.bins
        emitting = self.mean.profile > _FAINTEST * self.peak
        if self.holds(MeanProfile.off_pulse):
            emitting &= ~self.mean.off_pulse
        on = np.flatnonzero(emitting)
        if not (self.mean.has_pulse and on.size):
            return self.whole_turn()
        gaps = np.diff(on, append=on[0] + bins)
        first = int(on[(gaps.argmax() + 1) % len(on)])
        span = bins - int(gaps.max()) + 1
        if first + span // 2 >= bins:
            first -= bins
        margin = min(max(span // 4, _LEAST_MARGIN), (bins - span) // 2)
        return View(bins, first - margin, span + 2 * margin)

    @functools.cached_property
    def _variables(self) -> Variables:
        return Variables(self.stored)


def frequency_axis(frequency: NDArray[Any] | None, count: int, noun: str) -> tuple[NDArray[Any], Axis]:
    """The place of each of `count` subbands or channels on an axis: its MHz, or else its number."""
    if frequency is not None and len(np.unique(frequency)) == count:
        return frequency, Axis("Frequency (MHz)")
    return np.arange(count), Axis(noun.capitalize(), whole=True)
