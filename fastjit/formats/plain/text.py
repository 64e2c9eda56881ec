"""Profiles as text: a matrix with one on each line, or a bin on each line after the numbers that place it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import BareCube, open_array
from fastjit.formats.core.cube import Shape, cut, length
from fastjit.formats.core.decoding import find_encoding, read_head
from fastjit.formats.core.files import stamp
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.formats.plain.number_file import NumberFile, index_numbers
from fastjit.formats.plain.paas import read_paas
from fastjit.formats.plain.text_headings import Headings
from fastjit.formats.unreadable import unrecognised
from fastjit.limits import MAX_BINS, MIN_BINS

_FLOAT = np.dtype(np.float64)
_MODEL_BINS = 1024  # for a paas model, unless others are asked for
_LINES_AT_ONCE = 2**17


@dataclass
class TextCube(BareCube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    numbers: NumberFile

    def fingerprint(self) -> str:
        return f"{stamp([self.numbers.source.path])} {self.shape}"


@dataclass
class MatrixCube(TextCube):
    """A profile on each line, in its last columns."""

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        return self.numbers.read(rows.start, rows.stop)[:, None, -self.shape.bins :]


@dataclass
class ListCube(TextCube):
    """A bin on each line. The columns of `values` are polarisations, or channels if those lie `across`."""

    values: list[int]
    across: bool = False
    bin_column: int | None = None  # those before it stay the same through a profile
    bin_labels: NDArray[np.float64] | None = None

    @property
    def row_lines(self) -> int:
        return self.shape.bins * (1 if self.across else self.shape.channels)

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        out, bins = np.empty((length(rows), length(channels), self.shape.bins)), self.shape.bins
        for row, target in enumerate(out, rows.start):
            if self.across:
                target[...] = self.profiles(row * bins, 1)[0][:, self.values[channels]].T
            else:
                lines = self.profiles(row * self.row_lines + channels.start * bins, length(channels))
                target[...] = lines[..., self.values[polarisation]]
        return out

    def profiles(self, start: int, count: int) -> NDArray[np.float64]:
        """(profile, bin, column) values from a line on, once each line is seen to be in its place."""
        lines = self.numbers.read(start, start + count * self.shape.bins).reshape(count, self.shape.bins, -1)
        if (column := self.bin_column) is not None:
            wrong = (lines[..., column] != self.bin_labels) | (lines[..., :column] != lines[:, :1, :column]).any(axis=2)
            if column > 1 and self.shape.channels > 1:
                channel = (start // self.shape.bins + np.arange(count)) % self.shape.channels
                wrong[:, 0] |= lines[:, 0, 1] != self.numbers.read(0, 1)[0, 1] + channel
            if wrong.any():
                raise _out_of_place(self.numbers, start + int(wrong.argmax()))
        return lines


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    (path,) = paths
    if (model := read_paas(path, hints.template_bins or hints.bins or _MODEL_BINS)) is not None:
        return open_array(model, name)
    encoding = find_encoding(read_head(path))
    if encoding and (observation := open_text(path, *encoding, hints.period, hints.bins)):
        return observation
    raise unrecognised(path)


def open_text(path: Path, encoding: str, start: int, period: float | None, bins: int | None) -> Observation | None:
    """None if the text holds no table of numbers. `bins` cuts a single column into rows."""
    headings = Headings(str(path))
    if not (numbers := index_numbers(path, encoding, start, headings.listen)):
        return None
    columns, name = numbers.source.columns, str(path)
    if columns >= MIN_BINS and not headings.fold and not headings.archives:
        return _open_matrix(numbers)
    if columns == 1:
        if numbers.read(0, min(numbers.count, MIN_BINS))[:, 0].tolist() in (
            [*range(MIN_BINS)],
            [*range(1, MIN_BINS + 1)],
        ):
            raise InputError(f"{name}: its one column holds only the numbers of the bins; write their values too.")
        cube = ListCube(name, Shape(0, 1, 1, bins or numbers.count), _FLOAT, numbers, [0])
    else:
        cube = _find_layout(numbers, headings, bins)
    rows, spare = divmod(numbers.count, cube.row_lines)
    if spare:
        for span in cut(slice(0, numbers.count // cube.shape.bins), _LINES_AT_ONCE // cube.shape.bins + 1):
            if length(span):
                cube.profiles(span.start * cube.shape.bins, length(span))  # a missing line has a better message
        raise InputError(
            f"{name}: it is truncated, with {spare} of the {cube.row_lines} lines of its last row; mend it."
        )
    cube = dataclasses.replace(cube, shape=cube.shape._replace(rows=rows))
    return Observation(cube, *headings.describe(rows, cube.shape.channels, cube.row_lines, period))


def _open_matrix(numbers: NumberFile) -> Observation:
    columns, name = numbers.source.columns, numbers.source.name
    first = numbers.read(0, min(numbers.count, max(_LINES_AT_ONCE // columns, 3)))[:, 0]
    numbered = len(first) > 2 and first[0] in (0, 1) and (first == first[0] + np.arange(len(first))).all()
    cube = MatrixCube(name, Shape(numbers.count, 1, 1, columns - int(numbered)), _FLOAT, numbers)
    header, rows, _, _ = Headings(name).describe(numbers.count, 1, 1, None)
    return Observation(
        cube, header, rows, None, ("Its first column counts the rows, and is left out.",) * int(numbered)
    )


def _find_layout(numbers: NumberFile, headings: Headings, bins: int | None) -> ListCube:
    """The cube of a list of bins, with no rows yet."""
    name, columns = numbers.source.name, numbers.source.columns
    first = numbers.read(0, min(numbers.count, 4))
    with np.errstate(all="ignore"):
        moving = np.flatnonzero(np.diff(first, axis=0).any(axis=0))
        rising = moving.size and (np.diff(first[:, moving[0]]) > 0).all()
    column = int(moving[0]) if rising and numbers.count >= MIN_BINS else columns
    values = list(range(column + 1, columns))
    if headings.archives:
        products = headings.archives[0][3]
        if len(values) > products and values[0] not in moving and first[0, values[0]] > 1:
            del values[0]  # the frequency, from pdv -G
        values = values[:products] if len(values) >= products else []
    elif headings.has_phases:
        values = values[:1]
    if not values or (len(values) > 1 and not headings.archives and not headings.fold):
        raise InputError(
            f"{name}: its {numbers.count} lines of {columns} numbers are not profiles; give a profile of at least "
            f"{MIN_BINS} bins on each line, or lines of `bin value`, `pulse bin value` or `pulse channel bin value`."
        )
    labels = _first_labels(numbers, column)
    if bins and len(labels) == min(numbers.count, MAX_BINS + 1) > bins:  # one long series, to be cut into rows
        return ListCube(name, Shape(0, 1, 1, bins), _FLOAT, numbers, values[:1])
    steps = np.diff(labels)
    if (uneven := ~(abs(steps - np.median(steps)) < 0.75 * np.median(steps))).any():
        raise _out_of_place(numbers, int(uneven.argmax()) + 1)
    across = headings.fold is not None and len(values) > 1
    channels = len(values) if across else _count_channels(numbers, len(labels)) if column > 1 else 1
    shape = Shape(0, 1 if across else len(values), channels, len(labels))
    return ListCube(name, shape, _FLOAT, numbers, values, across, column, labels)


def _first_labels(numbers: NumberFile, column: int) -> NDArray[np.float64]:
    """The bin numbers or phases of the first profile, which ends where they stop rising."""
    labels = np.empty(0)
    for span in cut(slice(0, min(numbers.count, MAX_BINS + 1)), max(_LINES_AT_ONCE // numbers.source.columns, 1)):
        labels = np.append(labels, numbers.read(span.start, span.stop)[:, column])
        if (ends := np.flatnonzero(~(labels[1:] > labels[:-1]) | ~(abs(labels[1:]) < 1e100))).size:
            return labels[: ends[0] + 1]
    return labels


def _count_channels(numbers: NumberFile, bins: int) -> int:
    """How many profiles it takes for the row to change, or the channel to start again."""
    row, channel = numbers.read(0, 1)[0, :2]
    for count in range(1, numbers.count // bins):
        next_row, next_channel = numbers.read(count * bins, count * bins + 1)[0, :2]
        if next_row != row or next_channel == channel:
            return count
    return max(numbers.count // bins, 1)


def _out_of_place(numbers: NumberFile, index: int) -> InputError:
    return InputError(
        f"{numbers.source.name}: line {numbers.line_number(index)} is not the bin that should come next; "
        "lines are missing or out of order, so write it again."
    )


TEXT = Format("text", lambda _, head: find_encoding(head) is not None, _open, takes_axes=True)
