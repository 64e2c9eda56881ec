"""The text of SIGPROC's `fold -ascii`: lines of a bin and its values, below a heading for each profile."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY, Observation, check_period_and_dm
from fastjit.formats.plain.grid_cube import Oriented, cube_of
from fastjit.formats.plain.ramps import find_ramps, runs_of
from fastjit.formats.plain.runs import RunGrid, Runs, read_keys
from fastjit.formats.plain.table import Note, Table
from fastjit.formats.plain.timed_rows import timed_rows
from fastjit.naming import Axis

#: SIGPROC's tempo codes. It writes 3, Arecibo's, for simulated data too.
_SITES = {"1": "GBT", "3": "Arecibo", "7": "Parkes", "8": "Jodrell", "f": "Nancay", "g": "Effelsberg", "r": "GMRT"}
_OFF_TURN = 0.02  # turns by which a time may miss the start of its profile, being that of a whole sample


@dataclass(frozen=True)
class _Setup:
    frequency: float
    dm: float
    bins: int
    site: str
    source: str


@dataclass(frozen=True)
class FoldHeading:
    place: int
    day: float
    seconds: float
    period: float
    pulses: float
    phase: float | None  # at that time; ASP's programs add it, and write Stokes parameters below it
    setup: _Setup


def fold_heading(note: Note) -> FoldHeading | None:
    """None if the line is a mere comment."""
    words = " ".join(note.words).removeprefix("#").split()
    if len(words) < 9 or not note.words[0].startswith("#"):
        return None
    try:
        numbers = [float(word) for word in words[:6]]
        phase = float(words[10]) if len(words) == 11 and "." in words[10] else None
        bins = int(words[6])
    except ValueError:
        return None
    if not all(map(math.isfinite, numbers)):
        return None
    day, seconds, period, pulses, frequency, dm = numbers
    setup = _Setup(frequency, dm, bins, site=words[7], source="".join(words[9:10]))
    return FoldHeading(note.place, day, seconds, period, pulses, phase, setup)


def open_fold(table: Table) -> Observation:
    name = table.name
    head, ramps = find_ramps(table)
    labelled = bool(ramps) and ramps[0].column == 0
    if not labelled and table.columns > 1:
        raise InputError(f"{name}: below SIGPROC's heading, its first column does not count the bins; write it again.")
    runs = runs_of(table, head, ramps[0]) if labelled else Runs(table.count)
    notes: list[Note] = []
    count = len(read_keys(table, runs, [], notes.append))
    headings = [heading for heading in map(fold_heading, notes) if heading]
    setup = headings[0].setup
    if any(heading.setup != setup for heading in headings):
        raise InputError(f"{name}: its headings differ in source, band or bins; give one observation.")
    if setup.bins != runs.lines or headings[-1].place >= table.count:
        raise InputError(f"{name}: its profiles lack the {setup.bins} bins that it promises; copy it again.")
    for heading in headings:
        check_period_and_dm(name, heading.period or None, setup.dm)

    columns = list(range(labelled, table.columns))
    if headings[0].phase is not None:
        columns = columns[:1]
    grid = RunGrid(table, runs.lines * np.arange(count), runs.lines, columns)
    cube = cube_of(name, Oriented(grid, (Axis.PULSE, Axis.BIN, Axis.CHANNEL)[: grid.ndim]), [])
    header = Header(setup.source or None, _SITES.get(setup.site), dm=setup.dm, dm_removed=setup.dm)
    if [heading.place for heading in headings] != list(range(0, table.count, runs.lines)):
        rows = dataclasses.replace(Rows.unknown(count), period=np.full(count, headings[0].period or np.nan))
        remark = "Not every profile has its heading, so they are taken to be consecutive."
        return Observation(cube, header, rows, None, (remark,))
    rows = _rows(headings)
    if len(columns) > 1:
        return Observation(
            cube, header, rows, None, (f"Its {len(columns)} columns are taken for dedispersed channels.",)
        )
    if not setup.frequency > 1:
        return Observation(cube, header, rows, None)
    header = dataclasses.replace(header, reference_frequency=setup.frequency)
    return Observation(cube, header, rows, np.array([setup.frequency]))


def _rows(headings: list[FoldHeading]) -> Rows:
    """The times are those of whole samples, so they give the edge of bin 0 only if all lie near whole turns."""
    day, seconds, period, pulses = np.array([(one.day, one.seconds, one.period, one.pulses) for one in headings]).T
    with np.errstate(all="ignore"):
        rows = timed_rows(day, seconds, np.where(period > 0, period, np.nan), np.maximum(pulses, 1) * period)
        between = np.diff(rows.pulse_number) * (period[1:] + period[:-1]) / 2
        exact = rows.epoch_seconds[0] + np.append(0, np.cumsum(between))
        error = (rows.epoch_day - rows.epoch_day[0]) * SECONDS_PER_DAY + rows.epoch_seconds - exact
    if (abs(error) < _OFF_TURN * period).all() and not any(heading.phase for heading in headings):
        return dataclasses.replace(rows, epoch_day=np.full(len(day), day[0]), epoch_seconds=exact)
    return dataclasses.replace(rows, epoch_day=np.full(len(day), np.nan), epoch_seconds=np.full(len(day), np.nan))
