"""Putting the rows of archives in order of time, and numbering their pulses."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.metadata import Rows
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY


def seconds_after(rows: Rows, origin: Rows) -> NDArray[np.float64]:
    """(row,): from the epoch of the first row of `origin` to that of each row."""
    days = rows.epoch_day - origin.epoch_day[0]
    return days * SECONDS_PER_DAY + (rows.epoch_seconds - origin.epoch_seconds[0])


def pulse_numbers(time: NDArray[np.float64], period: NDArray[np.float64]) -> NDArray[np.int64]:
    """The turns since the first of some rising times. Where the period is unknown, the usual step is a turn."""
    steps = np.diff(time)
    usual = np.median(steps[steps > 0]) if steps.any() else 1
    turns = steps / np.where(np.isfinite(period), period, usual)[1:]
    return np.concatenate([[0], np.cumsum(np.rint(turns))]).astype(np.int64)


def in_time_order(rows: Rows, file_of: NDArray[np.int64]) -> tuple[NDArray[np.int64], Rows, tuple[str, ...]]:
    """Which rows to keep and in what order, those rows with their pulse numbers, and any warnings."""
    count = len(file_of)
    time = seconds_after(rows, rows)
    if _share_one_epoch(time, file_of):
        warning = "The rows share one epoch, so they are taken to follow each other with no gaps."
        return np.arange(count), _consecutive(rows), (warning,)

    order = np.argsort(time, kind="stable")
    number = pulse_numbers(time[order], rows.period[order])
    longest_first = np.lexsort((-np.nan_to_num(rows.duration[order]), number))
    kept = longest_first[np.unique(number[longest_first], return_index=True)[1]]
    rows = dataclasses.replace(rows[order[kept]], pulse_number=number[kept])
    if rows.epoch_day[0] < EARLIEST_MJD:  # no start was written, so the times are good only for ordering
        rows = _with_epochs(rows, np.zeros(len(kept), bool))
    if len(kept) == count:
        return order[kept], rows, ()
    warning = f"Rows that repeat a pulse are left out, {count - len(kept)} in all; the longest copy is kept."
    return order[kept], rows, (warning,)


def _share_one_epoch(time: NDArray[np.float64], file_of: NDArray[np.int64]) -> bool:
    """Whether all rows do, or most of the neighbours within a file."""
    neighbours = np.diff(file_of) == 0
    repeats = neighbours & (np.diff(time) == 0)
    return len(time) > 1 and bool(not time.any() or 2 * repeats.sum() > neighbours.sum())


def _consecutive(rows: Rows) -> Rows:
    """Rows that follow each other, of which only the first has a true epoch."""
    turns = np.maximum(np.rint(np.nan_to_num(rows.duration / rows.period)), 1).astype(np.int64)
    known = (np.arange(len(turns)) == 0) & (rows.epoch_day >= EARLIEST_MJD)
    return dataclasses.replace(_with_epochs(rows, known), pulse_number=np.cumsum(turns) - turns)


def _with_epochs(rows: Rows, known: NDArray[np.bool_]) -> Rows:
    day = np.where(known, rows.epoch_day, np.nan)
    seconds = np.where(known, rows.epoch_seconds, np.nan)
    return dataclasses.replace(rows, epoch_day=day, epoch_seconds=seconds)
