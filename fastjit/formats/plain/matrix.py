"""A wide table: a profile on each line or in each column, perhaps beside some columns of labels."""

from __future__ import annotations

import collections
import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.grids import Grid, MemoryGrid
from fastjit.formats.plain.keys import Key, place_runs
from fastjit.formats.plain.rulers import MOST_LABELS, Sheet, head_of, is_label
from fastjit.formats.plain.runs import ABSENT, RunGrid, Runs, read_keys
from fastjit.formats.plain.table import Table
from fastjit.formats.plain.variables import Bundle, Variable
from fastjit.naming import ZAPPING, Axis, Meaning, Role, meaning_of

_NUMBERED_NAME = re.compile(r"(\D*?)((?:(?<!\w)-)?\d+\.?\d*(?:e[-+]?\d+)?)(\D*)", re.IGNORECASE)
_MAY_BE_BINS = (Role.UNKNOWN, Role.VALUE)
_UNUSED = (Role.UNKNOWN, Role.VALUE, Role.PRODUCT, Role.ERROR)  # beside the bins, such columns say nothing


@dataclass(frozen=True)
class Family:
    """Columns whose names differ only in a number, as bin0, bin1 and so on do."""

    numbers: dict[int, float]  # by column, in the order of their axis
    meaning: Meaning  # of the rest of the name


def find_family(headings: tuple[Meaning, ...]) -> Family | None:
    families: dict[str, dict[int, float]] = collections.defaultdict(dict)
    for column, heading in enumerate(headings):
        if heading.name and heading.role is not Role.INDEX and (found := _NUMBERED_NAME.fullmatch(heading.name)):
            families[found[1] + found[3]][column] = float(found[2])
    stem = max(families, key=lambda stem: len(families[stem]), default=None)
    if stem is None or 2 * len(families[stem]) < len(headings) or len(families[stem]) < 2:
        return None
    numbers = families[stem]
    steps = np.diff(list(numbers.values()))
    meaning = meaning_of(stem)
    keeps_direction = meaning.axis is Axis.CHANNEL and (steps <= 0).all()
    if not keeps_direction:  # they may have been sorted as words: 1, 10, 100, 11
        numbers = dict(sorted(numbers.items(), key=lambda item: item[1]))
    return Family(numbers, meaning if meaning.axis else Meaning())


def read_matrix(sheet: Sheet) -> Bundle:
    table = sheet.table
    family = find_family(table.headings)
    remarks = list(sheet.remarks)
    values, labels = _split_columns(table, family, remarks)
    _check_sizes(sheet, len(values))

    across = family.meaning if family else Meaning()
    dimension = across.axis or "columns"
    others = [Variable.along(dimension, Meaning(), ruler[values]) for ruler in sheet.rulers]
    if family:
        others.append(Variable.along(dimension, across, np.array([family.numbers[column] for column in values])))
    if not labels:
        grid, dimensions = _without_keys(sheet, values)
        samples = Variable(Meaning(), grid, (*dimensions, dimension))
        return Bundle(table.name, samples, tuple(others), {}, tuple(remarks))

    # A line that lacks even its labels only spaces the others.
    found = read_keys(table, Runs(1), [*labels, values[0], values[-1]])
    lines = np.flatnonzero(np.isfinite(found).any(axis=1))
    if not lines.size:
        raise InputError(f"{table.name}: it holds no profiles; check how it was written.")
    keys = [Key(meaning, found[lines, index]) for index, meaning in enumerate(labels.values())]
    placing = place_runs(table, keys, len(lines), 1, across.axis)
    for key in keys:
        if key.meaning.role in ZAPPING:
            others.append(Variable(key.meaning, MemoryGrid(key.values[placing.starts]), placing.dimensions))
    others += [label for label in placing.labels if label.role not in ZAPPING]
    starts = np.where(placing.starts == ABSENT, ABSENT, lines[placing.starts])
    samples = Variable(Meaning(), _grid(sheet, starts, values), (*placing.dimensions, dimension))
    return Bundle(table.name, samples, tuple(others), {}, (*remarks, *placing.remarks))


def _split_columns(table: Table, family: Family | None, remarks: list[str]) -> tuple[list[int], dict[int, Meaning]]:
    """The columns of values in their order, and what each of the others is."""
    headings = table.headings
    unnamed = [column for column, heading in enumerate(headings) if heading.role in _MAY_BE_BINS]
    candidates = list(family.numbers) if family else unnamed
    guessed = [candidates[index] for index in _label_columns(head_of(table)[:, candidates])]
    values = [column for column in candidates if column not in guessed]
    if len(values) < 2:
        raise InputError(f"{table.name}: by their headings, its columns are not the bins of profiles; rename them.")
    if family and values != sorted(values) and not _may_be_sorted(family):
        raise InputError(f"{table.name}: the numbers in its headings are out of order and uneven; mend them.")
    named = {column: headings[column] for column in set(range(table.columns)) - set(candidates)}
    unused = {column: heading.name[:40] for column, heading in sorted(named.items()) if heading.role in _UNUSED}
    for column, name in unused.items():
        if min(values) < column < max(values):
            raise InputError(
                f"{table.name}: its column {name!r} lies among the profiles' values, and is named unlike them; "
                "mend its heading, or move it."
            )
    remarks += _left_out(guessed, table.columns)
    if names := list(filter(None, unused.values())):
        remarks.append(f"By their headings these columns are not bins, and are left out: {', '.join(names[:8])}.")
    return values, dict(sorted((named | dict.fromkeys(guessed, Meaning())).items()))


def _may_be_sorted(family: Family) -> bool:
    """Whether sorting cannot have moved a column that was merely misnamed. Only pulses have gaps."""
    steps = np.diff(list(family.numbers.values()))
    reversed_whole = list(family.numbers) == sorted(family.numbers, reverse=True)
    return reversed_whole or bool(steps.all() and (family.meaning.axis is Axis.PULSE or np.ptp(steps) < steps.min()))


def _label_columns(head: NDArray[np.float64]) -> list[int]:
    """Those at either end that are labels by their values, and any that lie outside those."""
    columns = head.shape[1]
    most = min(MOST_LABELS, (columns - 1) // 2)
    body = head[:, most : columns - most].T
    found: list[int] = []
    for inwards in (range(most), range(columns - 1, columns - 1 - most, -1)):
        outer: list[int] = []
        for column in inwards:
            outer.append(column)
            if is_label(head[:, column], body):
                found += outer
                outer = []
            elif not (np.diff(head[:, column]) >= 0).all():
                break
    return sorted(found)


def _left_out(columns: list[int], count: int) -> list[str]:
    if not columns:
        return []
    if len(columns) > 1:
        return [f"Its columns {', '.join(str(column + 1) for column in columns)} label the lines, and are left out."]
    which = {0: "first column", count - 1: "last column"}.get(columns[0], f"column {columns[0] + 1}")
    return [f"Its {which} only counts or times the lines, and is left out."]


def _without_keys(sheet: Sheet, columns: list[int]) -> tuple[Grid, tuple[str, ...]]:
    """The lines along one axis, or along as many as a first line gave sizes for."""
    count = sheet.table.count
    leading = sheet.sizes[:-1] if sheet.sizes[-1:] == (len(columns),) and len(sheet.sizes) > 2 else (count,)
    grid = sheet.table.as_grid()
    if grid is None or len(columns) < sheet.table.columns:
        grid = _grid(sheet, np.arange(count).reshape(leading), columns)
    return grid, tuple(f"dim_{number}" for number in range(len(leading)))


def _check_sizes(sheet: Sheet, columns: int) -> None:
    """A first line that gives the length of a line and other sizes must give the number of lines too."""
    sizes = list(sheet.sizes)
    width = next((width for width in (columns, sheet.table.columns) if width in sizes), None)
    if width is None or len(sizes) == 1:
        return
    sizes.remove(width)
    count = sheet.table.count
    if count != math.prod(sizes) and count not in sizes:
        raise InputError(
            f"{sheet.table.name}: its first line promises {' × '.join(map(str, sheet.sizes))} values, and it has "
            f"{count} lines of {columns}; copy it again, or remove that line."
        )


def _grid(sheet: Sheet, starts: NDArray[np.int64], columns: list[int]) -> Grid:
    grid = sheet.table.as_grid()
    adjacent = columns == list(range(columns[0], columns[-1] + 1))
    if grid and adjacent and np.array_equal(starts, np.arange(grid.shape[0])):
        return grid.cropped((grid.whole[0], slice(columns[0], columns[-1] + 1)))
    return RunGrid(sheet.table, starts, 1, columns)
