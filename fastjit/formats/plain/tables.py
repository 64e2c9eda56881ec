"""The one way from lines of numbers, in text or in an array, to profiles."""

import dataclasses

from fastjit.formats.format import Hints
from fastjit.formats.plain.grids import MemoryGrid
from fastjit.formats.plain.lists import read_list
from fastjit.formats.plain.matrix import find_family, read_matrix
from fastjit.formats.plain.rulers import Sheet, below_rulers
from fastjit.formats.plain.table import ArrayTable, Table
from fastjit.formats.plain.variables import Bundle
from fastjit.limits import MAX_BINS, MAX_ROWS, MIN_BINS
from fastjit.naming import Meaning, Role


def is_matrix(table: Table) -> bool:
    """Whether it is too wide for a list of bins, or its headings do not name a column of values."""
    if table.columns < MIN_BINS:
        return False
    named_values = any(heading.name and heading.role in (Role.VALUE, Role.PRODUCT) for heading in table.headings)
    return not named_values or find_family(table.headings) is not None


def read_sheet(sheet: Sheet, hints: Hints) -> Bundle:
    return read_matrix(sheet) if is_matrix(sheet.table) else read_list(sheet, hints)


def read_table(table: Table, hints: Hints) -> Bundle:
    return read_sheet(below_rulers(table) if is_matrix(table) else Sheet(table), hints)


def without_labels(bundle: Bundle, hints: Hints) -> Bundle:
    """An array of two unnamed dimensions is a table, and may hold labels among its values as text does."""
    grid = bundle.samples.grid
    if grid.ndim != 2 or bundle.samples.dimensions or not bundle.samples.is_numeric:
        return bundle
    lines, columns = grid.shape
    is_table = 1 < columns <= MAX_BINS and 0 < lines <= MAX_ROWS and max(grid.shape) >= MIN_BINS
    if not is_table or not grid.can_step_along(0) or (isinstance(grid, MemoryGrid) and grid.lazy):
        return bundle
    found = read_table(ArrayTable(bundle.name, (Meaning(),) * columns, grid), hints)
    if found.samples.grid is grid:
        return bundle
    others = (*bundle.others, *found.others)
    return dataclasses.replace(bundle, samples=found.samples, others=others, remarks=(*bundle.remarks, *found.remarks))
