"""The columns of a list of bins whose values run in order, and so label its lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.coordinates import MISSING_STEP
from fastjit.formats.plain.grids import MemoryGrid
from fastjit.formats.plain.runs import Runs, out_of_place
from fastjit.formats.plain.table import ArrayTable, Table
from fastjit.limits import MAX_BINS, MAX_WHOLE_BYTES, MIN_BINS
from fastjit.naming import Axis, Meaning

USUAL_HEAD = 2**13  # lines, which hold several profiles of the usual lengths
_RECURRING = 32  # lines


@dataclass(frozen=True)
class Ramp:
    """A column whose first values are in order."""

    column: int
    lines: int
    restarts: bool  # if not, it runs on for as far as was read


def find_ramps(table: Table) -> tuple[NDArray[np.float64], list[Ramp]]:
    """Enough lines to see a profile end, and the columns that label them."""
    for lines in (USUAL_HEAD, MAX_BINS + 2):
        head = table.read(0, lines)
        head = np.where(abs(head) < 1e100, head, np.nan)
        found = [_ramp(head, column, heading) for column, heading in enumerate(table.headings)]
        ramps = [ramp for ramp in found if ramp]
        if len(head) < lines or any(ramp.restarts for ramp in ramps):
            break
    return head, ramps


def _ramp(head: NDArray[np.float64], column: int, heading: Meaning) -> Ramp | None:
    values = head[:, column]
    named = heading.axis is not None
    if len(values) < 2 or (column == head.shape[1] - 1 and not named):
        return None
    steps = np.diff(values) * (-1 if named and values[1] < values[0] else 1)
    # Phases may be rounded to fewer steps than there are bins.
    rounded = (values[:MIN_BINS] % 1).any() and np.count_nonzero(steps[:MIN_BINS] > 0) > MIN_BINS // 4
    rising = steps >= 0 if rounded else steps > 0
    lines = int(np.argmin(np.append(rising, False))) + 1
    if lines == len(values):
        return Ramp(column, lines, False) if lines >= MIN_BINS else None
    if lines < MIN_BINS:
        # So short a run is chance unless it recurs. One that nearly makes a profile lacks a line, which is reported.
        recurs = named and lines > 1 and (values[lines:][:_RECURRING] == values[:-lines][:_RECURRING]).all()
        nearly = lines > MIN_BINS // 2 and values[lines] == values[0]
        return Ramp(column, lines, True) if recurs or nearly else None
    goes_back = abs(values[lines] - values[0]) < 0.25 * abs(values[lines - 1] - values[0])
    return Ramp(column, lines, True) if goes_back else None


def runs_of(table: Table, head: NDArray[np.float64], ramp: Ramp) -> Runs:
    """The runs that a column labels, once its first labels are seen to lack none."""
    labels = head[: ramp.lines, ramp.column]
    if table.headings[ramp.column].axis in (None, Axis.BIN) or not ramp.restarts:
        steps = abs(np.diff(labels))
        if (uneven := steps > MISSING_STEP * np.median(steps[steps > 0])).any():
            raise out_of_place(table, int(uneven.argmax()) + 1)
    return Runs(ramp.lines, ramp.column, labels)


def is_shuffled(table: Table, head: NDArray[np.float64], ramps: list[Ramp]) -> bool:
    """Whether a column that is named for the bins does number them, but no labels run in order."""
    if any(ramp.restarts or table.headings[ramp.column].axis for ramp in ramps):
        return False
    for column, heading in enumerate(table.headings):
        labels = np.unique(head[:, column])
        in_order = (np.diff(head[:, column]) >= 0).all()
        if heading.axis is Axis.BIN and len(labels) >= MIN_BINS and not in_order and only_counts(labels):
            return True
    return False


def in_cube_order(table: Table) -> Table:
    """In the order of a cube, by the columns that are named for its axes."""
    if table.count * table.columns * np.dtype(np.float64).itemsize > MAX_WHOLE_BYTES:
        raise InputError(f"{table.name}: its lines are not in order of pulse and bin, and are too many; sort them.")
    values = table.read(0, table.count)
    keys = [values[:, column] for axis in Axis for column, heading in enumerate(table.headings) if heading.axis is axis]
    return ArrayTable(table.name, table.headings, MemoryGrid(values[np.lexsort(keys[::-1])], table.fingerprint()))


def only_counts(values: NDArray[np.float64]) -> bool:
    """Whether these are the numbers or phases of bins. They may start again after the least number of those."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        even = abs(steps - steps[0]) < 0.1 * steps[0]
        return bool(even[: MIN_BINS - 1].all() and (even | (values[1:] == values[0])).all())
