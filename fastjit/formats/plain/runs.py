"""A table as runs of lines, such as the bins of a profile, in which some columns stay the same."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import length
from fastjit.formats.plain.grids import Grid, Region
from fastjit.formats.plain.table import VALUES_AT_ONCE, Note, Table

#: The start of a run that the table lacks.
ABSENT = -1


@dataclass(frozen=True)
class Runs:
    lines: int  # in each
    column: int | None = None  # that labels the lines of every run alike
    labels: NDArray[np.float64] | None = None


def out_of_place(table: Table, index: int) -> InputError:
    return InputError(
        f"{table.place(index)} is not the bin that should come next; "
        "lines are missing or out of order, so write it again."
    )


def same(values: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (values == others) | (np.isnan(values) & np.isnan(others))


def read_keys(
    table: Table, runs: Runs, columns: list[int], listen: Callable[[Note], None] = lambda _: None
) -> NDArray[np.float64]:
    """The (run, column) values of columns that stay the same in a run, once each line is seen to be in its place."""
    found = []
    previous = np.zeros((1, len(columns)))
    for lines in table.scan():
        for note in lines.notes:
            listen(note)
        position = (lines.first + np.arange(len(lines.values))) % runs.lines
        keys = np.concatenate([previous, lines.values[:, columns]])
        wrong = (position > 0) & ~same(keys[1:], keys[:-1]).all(axis=1)
        if runs.column is not None and runs.labels is not None:
            wrong |= lines.values[:, runs.column] != runs.labels[position]
        if wrong.any():
            raise out_of_place(table, lines.first + int(wrong.argmax()))
        found.append(keys[1:][position == 0])
        previous = keys[-1:]
    if spare := table.count % runs.lines:
        raise InputError(
            f"{table.name}: it is truncated, with {spare} of the {runs.lines} lines of its last profile; mend it."
        )
    return np.concatenate(found)


class RunGrid(Grid):
    """Some columns of runs. Its axes are those of `starts`, then a run's lines and the columns, if several."""

    def __init__(self, table: Table, starts: NDArray[np.int64], lines: int, columns: list[int]) -> None:
        self._table = table
        self._starts = starts
        self._lines = lines
        self._columns = np.array(columns)
        self.shape = (*starts.shape, *(size for size in (lines, len(columns)) if size > 1))
        self.dtype = np.dtype(np.float64)

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        starts = self._starts[region[: self._starts.ndim]].ravel()
        inner = iter(region[self._starts.ndim :])
        lines = next(inner) if self._lines > 1 else slice(0, 1)
        columns = self._columns[next(inner)] if len(self._columns) > 1 else self._columns
        values = np.full((len(starts), length(lines), len(columns)), np.nan)
        present = np.flatnonzero(starts != ABSENT)
        present = present[np.argsort(starts[present])]
        for stretch in self._stretches(starts[present]):
            own = present[stretch]
            first = int(starts[own[0]])
            found = self._table.read(first, first + len(own) * self._lines)
            values[own] = found.reshape(len(own), self._lines, -1)[:, lines, columns]
        return values.reshape(tuple(map(length, region)))

    def _stretches(self, starts: NDArray[np.int64]) -> list[slice]:
        """Ranges of runs that follow each other in the table, and are few enough to read at once."""
        most = max(VALUES_AT_ONCE // (self._lines * self._table.columns), 1)
        breaks = np.union1d(np.flatnonzero(np.diff(starts) != self._lines) + 1, np.arange(0, len(starts), most))
        edges = [*breaks.tolist(), len(starts)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    def can_step_along(self, axis: int) -> bool:
        return axis < self._starts.ndim

    def fingerprint(self) -> str | None:
        return self._table.fingerprint()

    def file_at(self, axis: int, index: int) -> str | None:
        if axis >= self._starts.ndim:
            return None
        return self._table.file_of(max(int(self._starts.take(index, axis).max()), 0))
