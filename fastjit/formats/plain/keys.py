"""Placing the runs of a table along axes, by the columns that number them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.runs import ABSENT, same
from fastjit.formats.plain.table import Table
from fastjit.formats.plain.variables import Variable
from fastjit.formats.plain.words import PRODUCT_LABELS
from fastjit.naming import Axis, Meaning, Role

_MOST_ABSENT = 0.9  # of the profiles: beyond this, the columns are not what they were taken for


@dataclass(frozen=True)
class Key:
    """A column that has one value for each run."""

    meaning: Meaning
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Placing:
    dimensions: tuple[str, ...]
    starts: NDArray[np.int64]  # the first line of the run at each place, or ABSENT
    labels: tuple[Variable, ...]
    remarks: tuple[str, ...]


@dataclass
class _Dimension:
    axis: Axis | None  # None if no heading says
    index: NDArray[np.int64]  # of each run along it
    key: Key | None = None

    @property
    def size(self) -> int:
        return int(self.index.max()) + 1


def place_runs(table: Table, keys: list[Key], count: int, lines: int, inner: Axis | None) -> Placing:
    """Place `count` runs of so many lines. `inner` is the axis that lies within a run, if that is known."""
    dimensions = _choose_dimensions(keys, count, inner)
    names = tuple(dimension.axis or f"dim_{number}" for number, dimension in enumerate(dimensions))
    shape = tuple(dimension.size for dimension in dimensions)
    if count < (1 - _MOST_ABSENT) * math.prod(shape):
        raise InputError(
            f"{table.name}: its {count} profiles fill little of the {shape} that its first columns number; "
            "keep only the columns that number the pulses, channels and bins, and name them in a heading."
        )
    starts = np.full(shape, ABSENT)
    starts[tuple(dimension.index for dimension in dimensions)] = lines * np.arange(count)
    absent = starts.size - count
    if absent and (starts.ravel()[count:] == ABSENT).all():
        raise InputError(
            f"{table.name}: it is truncated, and lacks the last {absent} profiles of its last row; mend it."
        )
    remarks = (f"It lacks {absent} of its {starts.size} profiles, which count as zapped.",) if absent else ()
    labels = [_as_label(key, dimensions, names) for key in keys]
    return Placing(names, starts, tuple(label for label in labels if label), remarks)


def _axis_of(meaning: Meaning) -> Axis | None:
    return Axis.PULSE if meaning.role is Role.TIME else meaning.axis


def _choose_dimensions(keys: list[Key], count: int, inner: Axis | None) -> list[_Dimension]:
    """A dimension for each key that tells runs apart which the keys before it do not."""
    dimensions: list[_Dimension] = []
    for key in sorted(
        filter(_may_number, keys), key=lambda key: (key.meaning.axis is None, _axis_of(key.meaning) is None)
    ):
        axis = _axis_of(key.meaning)
        if axis is not None and axis in (inner, *(dimension.axis for dimension in dimensions)):
            continue
        added = _Dimension(axis, _indices(key), key)
        if axis is None and added.size == count > 1 and len(keys) > 1 and not _follows_a_constant(dimensions):
            continue  # it merely counts the runs
        holds_a_place = added.size == 1 and (axis is not None or not key.meaning.name)
        if holds_a_place or _distinct([*dimensions, added], count) > _distinct(dimensions, count):
            dimensions.append(added)
    if not dimensions or _distinct(dimensions, count) < count:
        _count_rows(dimensions, count)
    return dimensions


def _follows_a_constant(dimensions: list[_Dimension]) -> bool:
    """Whether the only pulse has been numbered, so that what counts the runs must be the channel."""
    return any(one.size == 1 and one.key and one.key.values[0] in (0, 1) for one in dimensions)


def _may_number(key: Key) -> bool:
    """A column whose name says nothing must look like a numbering: sorted, or repeating."""
    if not np.isfinite(key.values).all():
        return False
    if _axis_of(key.meaning) is not None or (key.meaning.role is Role.UNKNOWN and not key.meaning.name):
        return True
    if key.meaning.role not in (Role.UNKNOWN, Role.INDEX):
        return False
    period = int(np.argmax(np.append(key.values[1:] == key.values[0], True))) + 1
    repeats = period > 1 and (key.values[period:] == key.values[:-period]).all()
    return bool(repeats or (key.values[1:] >= key.values[:-1]).all())


def _indices(key: Key) -> NDArray[np.int64]:
    """Numbered pulses and bins are sorted. Anything else keeps the direction in which it was written."""
    _, first, index = np.unique(key.values, return_index=True, return_inverse=True)
    if key.meaning.role in (Role.PULSE, Role.BIN, Role.PHASE, Role.POLARISATION):
        return index
    if key.meaning.axis is Axis.CHANNEL:
        return index.max() - index if len(first) > 1 and np.median(np.diff(first)) < 0 else index
    return np.argsort(np.argsort(first))[index]


def _combined(dimensions: list[_Dimension], count: int) -> NDArray[np.int64]:
    """One number for each run, which is the same only for runs at one place."""
    combined = np.zeros(count, np.int64)
    for dimension in dimensions:
        combined = np.unique(combined * dimension.size + dimension.index, return_inverse=True)[1]
    return combined


def _distinct(dimensions: list[_Dimension], count: int) -> int:
    return int(_combined(dimensions, count).max()) + 1


def _count_rows(dimensions: list[_Dimension], count: int) -> None:
    """Where pulses lack numbers or repeat them, a row ends when its number changes or a channel recurs."""
    named = [dimension for dimension in dimensions if dimension.axis is Axis.PULSE]
    rows = next(iter(named or [dimension for dimension in dimensions if dimension.axis is None]), None)
    if rows is None:
        rows = _Dimension(None, np.zeros(count, np.int64))
        dimensions.insert(0, rows)
    places = _combined([dimension for dimension in dimensions if dimension is not rows], count)
    begins = np.diff(rows.index, prepend=-1) != 0
    if not places.any():
        begins[:] = True
    else:
        seen: set[int] = set()
        for run, place in enumerate(places.tolist()):
            begins[run] |= place in seen
            seen = {place} if begins[run] else seen
            seen.add(place)
    rows.index = np.cumsum(begins) - 1


def _as_label(key: Key, dimensions: list[_Dimension], names: tuple[str, ...]) -> Variable | None:
    """The key as a variable along the dimension on which alone it depends."""
    wanted = _axis_of(key.meaning) or Axis.PULSE
    pairs = sorted(
        zip(dimensions, names, strict=True), key=lambda pair: (pair[0].key is not key, pair[0].axis is not wanted)
    )
    for dimension, name in pairs:
        values = np.empty(dimension.size)
        values[dimension.index] = key.values
        if same(values[dimension.index], key.values).all():
            unexplained = key.meaning.role is Role.UNKNOWN and dimension.key is key
            return label_of(name, Meaning() if unexplained else key.meaning, values)
    return None


def label_of(dimension: str, meaning: Meaning, values: NDArray[np.float64]) -> Variable:
    """A column as a variable. Products that were written as words become words again."""
    if meaning.role is Role.POLARISATION and np.isin(values, list(PRODUCT_LABELS)).all():
        return Variable.along(dimension, meaning, np.array([PRODUCT_LABELS[value] for value in values.tolist()]))
    return Variable.along(dimension, meaning, values)
