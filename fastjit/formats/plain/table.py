"""Lines of numbers, from text or from a two-dimensional array, whose columns have no meaning yet."""

from __future__ import annotations

import abc
import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.grids import Grid
from fastjit.naming import Meaning, Role

VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Note:
    """A line of text that is not numbers."""

    place: int  # how many lines of numbers are before it
    words: list[str]


@dataclass(frozen=True)
class Lines:
    first: int
    values: NDArray[np.float64]  # (line, column)
    notes: tuple[Note, ...] = ()


class Table(abc.ABC):
    name: str
    headings: tuple[Meaning, ...]  # one for each column, with no name where it has none

    @property
    def columns(self) -> int:
        return len(self.headings)

    @property
    @abc.abstractmethod
    def count(self) -> int:
        """How many lines it has. For text that takes a pass through the file, unless `scan` has made one."""

    @abc.abstractmethod
    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """(line, column) values, which end early if the table does."""

    @abc.abstractmethod
    def fingerprint(self) -> str | None:
        """Text that changes when the values do, or None if there is no telling."""

    def scan(self) -> Iterator[Lines]:
        """All of it, a part at a time."""
        step = max(VALUES_AT_ONCE // self.columns, 1)
        for first in range(0, self.count, step):
            yield Lines(first, self.read(first, first + step))

    def place(self, index: int) -> str:
        """Where a line is, as a message begins."""
        return f"{self.name}: row {index}"

    def file_of(self, index: int) -> str:
        return self.name

    def as_grid(self) -> Grid | None:
        """The array behind it, if there is one, which is quicker to read and keeps its type."""
        return None


@dataclass
class ArrayTable(Table):
    name: str
    headings: tuple[Meaning, ...]
    grid: Grid

    @property
    def count(self) -> int:
        return self.grid.shape[0]

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        lines = slice(min(start, self.count), min(stop, self.count))
        with np.errstate(all="ignore"):
            return self.grid.read((lines, slice(0, self.columns))).astype(np.float64)

    def fingerprint(self) -> str | None:
        return self.grid.fingerprint()

    def as_grid(self) -> Grid:
        return self.grid


class TableBelow(Table):
    """A table without its first lines."""

    def __init__(self, table: Table, skipped: int, headings: tuple[Meaning, ...]) -> None:
        self.name = table.name
        self.headings = headings
        self._table = table
        self._skipped = skipped

    @property
    def count(self) -> int:
        return self._table.count - self._skipped

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        return self._table.read(start + self._skipped, stop + self._skipped)

    def fingerprint(self) -> str | None:
        return self._table.fingerprint()

    def scan(self) -> Iterator[Lines]:
        for lines in self._table.scan():
            dropped = max(self._skipped - lines.first, 0)
            yield Lines(lines.first + dropped - self._skipped, lines.values[dropped:])

    def place(self, index: int) -> str:
        return self._table.place(index + self._skipped)

    def as_grid(self) -> Grid | None:
        grid = self._table.as_grid()
        return grid and grid.cropped((slice(self._skipped, grid.shape[0]), grid.whole[1]))


class JoinedTable(Table):
    """The tables of several files, one below another. Any `numbers` of the files make a new first column."""

    def __init__(self, name: str, tables: list[Table], numbers: list[float] | None) -> None:
        first = tables[0]
        for table in tables:
            if table.columns != first.columns or (numbers and table.count != first.count):
                raise InputError(
                    f"{table.name}: it has {table.count} lines of {table.columns} numbers, and {first.name} has "
                    f"{first.count} of {first.columns}; give files of one observation, each with one pulse."
                )
        self.name = name
        self.headings = (Meaning("the files' numbers", Role.ROW), *first.headings) if numbers else first.headings
        self._tables = tables
        self._numbers = numbers
        self._starts = [0, *itertools.accumulate(table.count for table in tables)]

    @property
    def count(self) -> int:
        return self._starts[-1]

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        parts = [np.empty((0, self.columns))]
        for index in range(self._table_of(start), min(self._table_of(stop - 1) + 1, len(self._tables))):
            first = self._starts[index]
            parts.append(self._numbered(index, self._tables[index].read(max(start - first, 0), stop - first)))
        return np.concatenate(parts)

    def fingerprint(self) -> str | None:
        return repr([table.fingerprint() for table in self._tables])

    def scan(self) -> Iterator[Lines]:
        for index, table in enumerate(self._tables):
            first = self._starts[index]
            for lines in table.scan():
                notes = tuple(Note(first + note.place, note.words) for note in lines.notes)
                yield Lines(first + lines.first, self._numbered(index, lines.values), notes)

    def place(self, index: int) -> str:
        which = self._table_of(index)
        return self._tables[which].place(index - self._starts[which])

    def file_of(self, index: int) -> str:
        return self._tables[self._table_of(index)].name

    def _table_of(self, index: int) -> int:
        return bisect.bisect_right(self._starts, index) - 1

    def _numbered(self, index: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.insert(values, 0, self._numbers[index], axis=1) if self._numbers else values
