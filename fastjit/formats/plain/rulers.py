"""Telling a line or column of labels, such as times or bin numbers, from one of data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.format import Hints
from fastjit.formats.plain.table import Table, TableBelow
from fastjit.limits import MIN_BINS
from fastjit.naming import Meaning, Role

#: So many columns at either end of a matrix may be labels.
MOST_LABELS = 5
_TOO_MANY_FOR_CHANCE = 12  # so many values of noise come out sorted once in 10⁸ times
_NEARLY_ALL = 0.85
_HEAD_LINES = 64
_HEAD_VALUES = 2**15
_MOST_RULERS = 3


def head_of(table: Table) -> NDArray[np.float64]:
    """The first lines of a matrix, with NaN for what is not finite."""
    lines = int(np.clip(_HEAD_VALUES // table.columns, 2 * _TOO_MANY_FOR_CHANCE, _HEAD_LINES))
    head = table.read(0, lines)
    return np.where(abs(head) < 1e100, head, np.nan)


def _is_sorted(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Along the last axis, in either direction, and not constant."""
    steps = np.diff(values)
    one_way = (steps >= 0).all(axis=-1) | (steps <= 0).all(axis=-1)
    return np.asarray(one_way & steps.any(axis=-1))


def _is_even(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Along the last axis. A long ruler may be rounded."""
    count = values.shape[-1]
    straight = np.linspace(values[..., 0], values[..., -1], count, axis=-1)
    allowed = 0.01 if count >= _TOO_MANY_FOR_CHANCE else 1e-4
    return abs(values - straight).max(axis=-1) < allowed * abs(values[..., -1] - values[..., 0])


def _is_whole(values: NDArray[np.float64]) -> bool:
    return not (abs(values - np.rint(values)) > 0).any()


def is_label(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """Whether (n,) values label the (other, n) data beside them: they are in order, and the data are not."""
    if not np.isfinite(body).any() or len(values) < 2:
        return False
    if not np.isfinite(values).all():
        return _is_nearly_sorted(values, body)
    if not _is_sorted(values):
        return _is_far_off(values, body) or _repeats(values, body) or _is_nearly_sorted(values, body)
    if len(values) > 2 and _follows_baseline(values, body):
        return False
    if len(values) < _TOO_MANY_FOR_CHANCE:
        return _is_short_label(values, body)
    if _is_even(values):
        return bool(_is_even(body).mean() < 0.5)
    if _is_far_off(values, body):
        return True
    if len(np.unique(values)) < _TOO_MANY_FOR_CHANCE or _is_sorted(body).any():
        return False
    # Without noise, the far wing of a drifting pulse is in order too.
    return bool(_is_whole(values) or abs(values).max() > 1e-3 * np.ptp(_usual_range(body)))


def _follows_baseline(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """A drifting baseline may put a bin in order, but then the other bins go with it."""
    level = np.nansum(body, axis=0) / np.maximum(np.isfinite(body).sum(axis=0), 1)
    return bool(np.nanstd(values - level) < 0.5 * np.nanstd(values))


def _rising_share(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the known steps along the last axis."""
    steps = np.diff(values)
    return np.count_nonzero(steps > 0, axis=-1) / np.maximum(np.isfinite(steps).sum(axis=-1), 1)


def _is_nearly_sorted(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """Whether it rises but for a few steps, as where files were joined or a cell is empty, and no data do."""
    if np.isfinite(np.diff(values)).sum() < _TOO_MANY_FOR_CHANCE + 4 or _rising_share(values) < _NEARLY_ALL:
        return False
    steps = np.diff(values)
    usual = np.median(steps[steps > 0])
    regular = (abs(steps - usual) < 0.5 * usual).mean() > 0.5
    return bool(regular and not _follows_baseline(values, body) and (_rising_share(body) < _NEARLY_ALL).all())


def _is_short_label(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """A few values are often in order by chance, so they must also be unlike the data."""
    counts = values[0] in (0, 1) and (np.diff(values) == 1).all()
    if _is_whole(body):
        return bool(counts and len(values) > 2)
    if len(values) == 2:
        return bool(counts)
    if _is_whole(values):
        return bool(np.diff(values).all())
    return bool(_is_even(values) and (len(values) > 3 or values[0] == 0) and _is_even(body).mean() < 0.5)


def _is_far_off(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """Whether it barely changes, at a level far from any of the data, as a date printed to a few digits does."""
    if len(values) < _TOO_MANY_FOR_CHANCE or not (np.diff(values) >= 0).all():
        return False
    low, high = _usual_range(body)
    return bool(high > low and values[0] > high + 100 * (high - low))


def _usual_range(body: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lowest and highest data, but for spikes."""
    return np.percentile(body[np.isfinite(body)], [0.5, 99.5])


def _repeats(values: NDArray[np.float64], body: NDArray[np.float64]) -> bool:
    """Whether it goes through the same sorted values again and again, as the channels of each pulse do."""
    period = int(np.argmax(np.append(values[1:] == values[0], True))) + 1
    if len(values) < _TOO_MANY_FOR_CHANCE or not 1 < period < len(values) or not _is_sorted(values[:period]):
        return False
    if not np.diff(values[:period]).all() or (values[period:] != values[:-period]).any():
        return False
    return not ((body[:, period:] == body[:, :-period]).all(axis=1) & np.diff(body).any(axis=1)).any()


@dataclass(frozen=True)
class Sheet:
    """A table below its headings, and what those said."""

    table: Table
    #: Each holds a label for every column, or NaN.
    rulers: tuple[NDArray[np.float64], ...] = ()
    sizes: tuple[int, ...] = ()  # of the array that was written, if a first line gave them
    remarks: tuple[str, ...] = ()


def below_rulers(table: Table) -> Sheet:
    """A matrix without any first lines that label its columns."""
    head = head_of(table)
    filled = np.flatnonzero(np.isfinite(head[:, MOST_LABELS:]).any(axis=1)).tolist()
    rulers = []
    for index in filled[:_MOST_RULERS]:
        if (ruler := _as_ruler(head[index], head[index + 1 :])) is None:
            break
        rulers.append(ruler)
    if not rulers:
        return Sheet(table)
    corner = np.isnan(head[filled[0], :MOST_LABELS]).cumprod().tolist()
    headings = list(table.headings)
    for column in range(sum(corner)):
        headings[column] = headings[column] if headings[column].name else Meaning("", Role.INDEX)
    which = "line labels" if len(rulers) == 1 else f"{len(rulers)} lines label"
    remark = (
        f"Its first {which} the columns, from {np.nanmin(rulers[0]):g} to {np.nanmax(rulers[0]):g}, and is left out."
    )
    below = TableBelow(table, filled[len(rulers) - 1] + 1, tuple(headings))
    return Sheet(below, tuple(rulers), remarks=(remark,))


def _as_ruler(line: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """The line, with NaN above any first columns of labels; None if it is data."""
    last = line[MOST_LABELS:]
    if not _is_sorted(last) and _rising_share(last) < _NEARLY_ALL:
        return None
    corner = MOST_LABELS
    direction = np.sign(np.nansum(np.sign(np.diff(last))))
    while corner and (line[corner] - line[corner - 1]) * direction > 0:
        corner -= 1
    if not is_label(line[corner:], below[:, corner:]):
        return None
    return np.where(np.arange(len(line)) < corner, np.nan, line)


def below_numbered_heading(table: Table, hints: Hints) -> Sheet:
    """A few columns of text without a first line that numbers them, as pandas does, or that gives the sizes."""
    head = table.read(0, 3)
    if len(head) < 3:
        return Sheet(table)
    line = head[0]
    with np.errstate(all="ignore"):
        continues = bool((_is_even(head.T) & (head[2] > head[0]))[:-1].any())
    below = TableBelow(table, 1, table.headings)
    numbers = line[np.isfinite(line)]
    if numbers.size and np.isfinite(line[-numbers.size :]).all() and np.array_equal(numbers, np.arange(numbers.size)):
        doubtful = table.columns == 1 or (continues and numbers.size == table.columns)
        if not doubtful or _has_a_line_too_many(table.count, hints):
            return Sheet(below, remarks=("Its first line numbers the columns, and is left out.",))
    sized = numbers.size and _is_whole(numbers) and numbers.min() > 0 and MIN_BINS <= numbers.max() < 2**53
    if sized and not continues and math.prod(numbers.tolist()) == table.count - 1:
        sizes = tuple(int(size) for size in numbers)
        return Sheet(below, sizes=sizes, remarks=("Its first line counts the others, and is left out.",))
    return Sheet(table)


def _has_a_line_too_many(count: int, hints: Hints) -> bool:
    """A first value of 0 may be a heading or data. A profile has the bins that are expected, or an even number."""
    for bins in (hints.bins, hints.template_bins):
        if bins and count % bins in (0, 1):
            return count % bins == 1
    return count % 2 == 1
