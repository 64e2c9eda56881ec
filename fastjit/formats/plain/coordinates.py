"""What the labels along an axis say: pulse numbers and gaps, frequencies, and the phases that the bins span."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.variables import Variable
from fastjit.naming import Role
from fastjit.units import MEGAHERTZ, SECONDS, TURNS, size_of

#: A step between bins of so many times the usual one shows that a bin is missing.
MISSING_STEP = 1.75

_LARGEST_NUMBER = 2**53  # of a pulse, as a float64 still counts exactly
_OFF_STEP = 0.25  # of a step: times that lie farther than this from every multiple are not those of pulses
_LOWEST_MHZ = 10.0  # the ionosphere lets nothing lower through
_HIGHEST_MHZ = 1e6
_EDGE_BINS = 1.5  # phases that span a turn to within this are a whole one, however the ends were counted


def as_numbers(variable: Variable) -> NDArray[np.float64] | None:
    """Flat values, with dates and durations in seconds; None if they are not all finite numbers."""
    values = variable.values().ravel()
    if values.dtype.kind in "mM":
        values = (values - values[0]) / np.timedelta64(1, "s")
    if values.dtype.kind not in "iuf" or not (abs(values.astype(np.float64)) < 1e100).all():
        return None
    return values.astype(np.float64)


def _called(variable: Variable) -> str:
    return f"`{variable.name[:40]}`" if variable.name else "the labels of its rows"


def pulse_numbers(name: str, labels: list[Variable], remarks: list[str]) -> NDArray[np.int64] | None:
    """The rows' numbers, from the most telling of their labels; None if the rows are consecutive for all we know."""
    order = (Role.PULSE, Role.TIME, Role.ROW, Role.UNKNOWN, Role.INDEX)
    for variable in sorted((label for label in labels if label.role in order), key=lambda one: order.index(one.role)):
        values = as_numbers(variable)
        exact = variable.name == "pulse_number"
        if values is None or not (np.diff(values) > 0).all():
            if exact:
                raise InputError(f"{name}: its pulse_number does not rise from row to row; sort it.")
            if values is not None and np.ptp(values) and variable.role in (Role.PULSE, Role.TIME):
                remarks.append(f"As {_called(variable)} does not always rise, it is not used to find gaps.")
            continue
        whole = (values == np.rint(values)).all() and abs(values).max() < _LARGEST_NUMBER
        if exact and whole:
            return values.astype(np.int64)
        numbers = values - values[0] if whole and variable.role is Role.PULSE else _count_steps(values)
        if numbers is None:
            remarks.append(f"The steps of {_called(variable)} are uneven, and are not used to find gaps.")
        elif numbers[-1] >= len(numbers):
            if variable.role is not Role.PULSE:
                remarks.append(
                    f"By the steps of {_called(variable)}, {numbers[-1] + 1 - len(numbers):.0f} rows are missing."
                )
            return numbers.astype(np.int64)
    return None


def _count_steps(times: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """How many of the shortest usual step lie before each time; None if the steps are not multiples of one."""
    steps = np.diff(times)
    if not steps.size:
        return np.zeros(1)
    shortest = steps[steps <= (1 + 2 * _OFF_STEP) * steps.min()].mean()
    counts = np.rint(steps / shortest)
    if not counts.sum() < _LARGEST_NUMBER:
        return None
    numbers = np.append(0, np.cumsum(counts))
    if _are_rounded(times, shortest):
        return np.arange(float(len(times)))
    # Rounding leaves the step a little unsure, and a long gap multiplies that, unless most steps are single.
    single = np.count_nonzero(counts == 1)
    allowed = _OFF_STEP * (1 + counts / single) if 2 * single > len(counts) else _OFF_STEP / 10
    return numbers if (abs(steps / shortest - counts) <= allowed).all() else None


def _are_rounded(times: NDArray[np.float64], shortest: float) -> bool:
    """Whether even times were printed to so few decimals that their steps differ by the last digit."""
    digit = 10.0 ** round(math.log10(shortest))
    even = np.linspace(times[0], times[-1], len(times))
    return digit < 1 and abs(shortest / digit - 1) < 0.01 and abs(times - even).max() <= digit


def in_seconds(variable: Variable) -> NDArray[np.float64] | None:
    """None if the unit is not one of time."""
    values = variable.values().ravel()
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    size = size_of(variable.meaning.unit, SECONDS) if variable.meaning.unit else 1
    return values.astype(np.float64) * size if size and variable.is_numeric else None


def frequencies(labels: list[Variable], remarks: list[str]) -> NDArray[np.float64] | None:
    """(channel,) in MHz, from the labels along the channels."""
    for variable in sorted(labels, key=lambda label: (label.role is not Role.FREQUENCY, label.name != "frequency")):
        size = size_of(variable.meaning.unit, MEGAHERTZ)
        values = as_numbers(variable)
        if variable.role is not Role.FREQUENCY and not size:
            continue
        counted = values is not None and values[0] in (0, 1) and (np.diff(values) == 1).all()
        if values is not None and not counted and not size and not variable.meaning.unit:
            unit = "Hz" if values.min() >= _HIGHEST_MHZ else "GHz" if values.max() < _LOWEST_MHZ else MEGAHERTZ
            size = size_of(unit, MEGAHERTZ)
            if unit != MEGAHERTZ and values.min() > 0:
                remarks.append(f"Its frequencies, from {values[0]:g}, are taken to be in {unit}.")
        if values is not None and size and ((values * size > 1) & (values * size < _HIGHEST_MHZ)).all():
            return values * size
        remarks.append(f"`{variable.name[:40]}` does not hold frequencies in a known unit, and is passed over.")
    return None


@dataclass(frozen=True)
class Span:
    """The phases that the bins cover, in turns."""

    start: float  # the leading edge of bin 0
    width: float  # of a bin
    bins: int

    @property
    def turns(self) -> float:
        return self.width * self.bins

    @property
    def is_partial(self) -> bool:
        return self.turns < 1 - _EDGE_BINS * self.width


def lacks_bins(labels: list[Variable]) -> bool:
    """Whether the labels along the bins rise, but skip some."""
    for variable in labels:
        values = as_numbers(variable) if variable.meaning.axis or not variable.name else None
        steps = np.diff(values) if values is not None else np.zeros(1)
        if (steps > 0).all() and steps.max() > MISSING_STEP * np.median(steps):
            return bool((steps > MISSING_STEP * np.median(steps)).mean() < 0.1)  # rounding makes more than a few
    return False


def phase_span(labels: list[Variable], turn_bins: float | None) -> Span | None:
    """What the labels along the bins say of their phases, if anything.

    Labels with no name may be anything, such as seconds. They count only for a template, where `turn_bins` is how
    many of the data's bins make a turn.
    """
    for variable in sorted(labels, key=lambda label: label.role is not Role.PHASE):
        values = as_numbers(variable)
        if values is None or variable.role not in (Role.PHASE, Role.BIN, Role.INDEX, Role.UNKNOWN):
            continue
        step = float(values[-1] - values[0]) / (len(values) - 1)
        if not step > 0 or abs(values - values[0] - step * np.arange(len(values))).max() > step:
            continue
        if size := _phase_unit(variable, values, step, turn_bins):
            # fastjit's own coordinate gives leading edges, and keeps the bins' first width when they are thinned.
            first_width = variable.attributes.get("bin_width", step)
            start = values[0] + (first_width - step) / 2 if isinstance(first_width, float) else values[0]
            return Span(float(start * size), step * size, len(values))
    return None


def _phase_unit(variable: Variable, values: NDArray[np.float64], step: float, turn_bins: float | None) -> float | None:
    """The turns in a unit of these labels."""
    if size := size_of(variable.meaning.unit, TURNS):
        return size
    within_a_turn = abs(values).max() <= 1
    if variable.role is Role.PHASE and within_a_turn:
        return 1.0
    if turn_bins is None:
        return None
    for turn in (1, 360, math.tau):
        if abs(turn / step / turn_bins - 1) < 0.01 and abs(values).max() <= turn:
            return 1 / turn
    if step == 1 and values[0] > 1 and values[-1] <= turn_bins:
        return 1 / turn_bins  # the numbers of some of the data's bins
    steps_a_turn = 2 ** round(math.log2(1 / step))
    return 1.0 if within_a_turn and abs(steps_a_turn * step - 1) < 0.002 else None
