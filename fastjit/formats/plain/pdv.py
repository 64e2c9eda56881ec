"""The text of PSRCHIVE's `pdv -t` and `pdv -A`: lines of `isub ichan ibin value...` below an archive's heading."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY, Observation
from fastjit.formats.format import Hints
from fastjit.formats.plain.aligned_channels import came_dedispersed
from fastjit.formats.plain.described import guess_state
from fastjit.formats.plain.grid_cube import Oriented, cube_of
from fastjit.formats.plain.ramps import find_ramps, runs_of
from fastjit.formats.plain.runs import ABSENT, RunGrid, out_of_place, read_keys
from fastjit.formats.plain.table import Note, Table
from fastjit.formats.plain.timed_rows import timed_rows
from fastjit.limits import MAX_POLARISATIONS
from fastjit.naming import Axis

_BIN_COLUMN = 2
_ZAPPED = re.compile(r"subint=(\d{1,9}) chan=(\d{1,9}) zapped")
_SHORTEST_ROW = 0.02  # s; a duration is printed to a millisecond, so a shorter one says little


@dataclass(frozen=True)
class Archive:
    source: str
    rows: int = field(compare=False)
    channels: int
    products: int
    bins: int


@dataclass
class Notes:
    """What the lines between the numbers say."""

    archives: list[Archive] = field(default_factory=list)
    #: Of `-w`, for each profile that is left out: its place, row and channel.
    zapped: list[tuple[int, int, int]] = field(default_factory=list)
    #: Of `-A`, by the place of each profile: its MJD, seconds, duration, frequency and bandwidth.
    profiles: dict[int, tuple[float, ...]] = field(default_factory=dict)

    def listen(self, note: Note) -> None:
        text = " ".join(note.words).removeprefix("#").strip()
        after = dict(itertools.pairwise(text.split()))
        with contextlib.suppress(ValueError, ArithmeticError, KeyError):  # then it is a mere comment
            if text.startswith("File:"):
                sizes = [int(after[key]) for key in ("Nsub:", "Nch:", "Npol:", "Nbin:")]
                self.archives.append(Archive(after.get("Src:", ""), *sizes))
            elif text.startswith("MJD(mid):"):
                day, fraction = divmod(Decimal(after["MJD(mid):"]), 1)
                numbers = [float(day), float(fraction * SECONDS_PER_DAY)]
                numbers += [float(after[key]) for key in ("Tsub:", "Freq:", "BW:")]
                if all(map(math.isfinite, numbers)):
                    self.profiles[note.place] = tuple(numbers)
            elif found := _ZAPPED.fullmatch(text):
                self.zapped.append((note.place, int(found[1]), int(found[2])))


def is_pdv(table: Table, first_notes: tuple[Note, ...]) -> bool:
    notes = Notes()
    for note in first_notes:
        notes.listen(note)
    return bool(notes.archives) and table.columns > _BIN_COLUMN + 1


def open_pdv(table: Table, hints: Hints) -> Observation:
    name = table.name
    head, ramps = find_ramps(table)
    ramp = next((ramp for ramp in ramps if ramp.column == _BIN_COLUMN), None)
    if ramp is None:
        raise InputError(
            f"{name}: below pdv's heading, its third column does not count whole profiles; write it again."
        )
    runs = runs_of(table, head, ramp)
    notes = Notes()
    keys = read_keys(table, runs, [0, 1], notes.listen)
    archive = notes.archives[0]
    if any(other != archive for other in notes.archives):
        raise InputError(f"{name}: its archives differ in source or shape; give those of one observation.")
    starts = _place_profiles(table, keys, runs.lines, notes)
    remarks = _check_counts(name, starts, runs.lines, notes)

    columns = list(range(_BIN_COLUMN + 1, table.columns))
    first_profile = head[: runs.lines, columns[0]]
    if len(columns) > archive.products and not np.ptp(first_profile) and first_profile[0] > 1:
        del columns[0]  # the frequency, from -G
    if not 1 <= archive.products <= min(len(columns), MAX_POLARISATIONS):
        raise InputError(f"{name}: it has {len(columns)} columns for {archive.products} polarisations; write it again.")
    grid = RunGrid(table, starts, runs.lines, columns[: archive.products])
    values = Oriented(grid, (Axis.PULSE, Axis.CHANNEL, Axis.BIN, Axis.POLARISATION)[: grid.ndim])
    state = "INTEN" if hints.polarisation else guess_state(values, hints, remarks)
    header = Header(source=archive.source or None, polarisation=state)
    observation = Observation(cube_of(name, values, []), header, Rows.unknown(len(starts)), None, tuple(remarks))
    return _with_channel_headings(observation, starts, notes, hints)


def _place_profiles(table: Table, keys: NDArray[np.float64], bins: int, notes: Notes) -> NDArray[np.int64]:
    """(row, channel): the first line of each profile. pdv writes them in order, or a mark in the place of each."""
    marks = np.array(notes.zapped, np.int64).reshape(-1, 3)
    written = bins * np.arange(len(keys))
    order = np.argsort(np.concatenate([marks[:, 0], written]), kind="stable")
    starts = np.concatenate([np.full(len(marks), ABSENT), written])[order]
    row, channel = np.concatenate([marks[:, 1:], keys])[order].T
    next_row = (row[1:] != row[0]) | (channel[1:] == channel[0])
    channels = int(np.argmax(np.append(next_row, True))) + 1
    place = np.arange(len(row)) % channels
    wrong = (channel != channel[0] + place) | (row != row[np.arange(len(row)) - place])
    if wrong.any():
        raise out_of_place(table, int(starts[: wrong.argmax() + 1].max(initial=0)))
    if spare := len(row) % channels:
        raise InputError(
            f"{table.name}: it is truncated, with {spare} of the {channels} channels of its last row; mend it."
        )
    return starts.reshape(-1, channels)


def _check_counts(name: str, starts: NDArray[np.int64], bins: int, notes: Notes) -> list[str]:
    """Hold the profiles against the headings. pdv can choose one row or one channel, and those do not show it."""
    archive = notes.archives[0]
    rows, channels = starts.shape
    promised = sum(other.rows for other in notes.archives)
    if rows not in (promised, len(notes.archives)) or channels not in (archive.channels, 1) or bins != archive.bins:
        raise InputError(
            f"{name}: it is truncated or damaged, with {rows} × {channels} profiles of {bins} bins for the "
            f"{promised} × {archive.channels} of {archive.bins} promised; write it again."
        )
    remarks = []
    if starts.size < promised * archive.channels:
        remarks.append(f"It holds {starts.size} of the archive's {promised * archive.channels} profiles.")
    if starts.size > 1 and not notes.zapped:
        remarks.append("No profile is marked as zapped. If the archive has such, only `pdv -w` leaves them out.")
    return remarks


def _with_channel_headings(
    observation: Observation, starts: NDArray[np.int64], notes: Notes, hints: Hints
) -> Observation:
    """The observation with the epochs and frequencies that `-A` prints."""
    present = starts != ABSENT
    several = observation.channels > 1
    if set(notes.profiles) != set(starts[present].tolist()):
        remark = "pdv gives no frequencies without -A, so the channels are taken as dedispersed."
        return dataclasses.replace(observation, remarks=(*observation.remarks, remark)) if several else observation
    printed = np.full((*starts.shape, 5), np.nan)
    printed[present] = [notes.profiles[start] for start in starts[present].tolist()]
    by_row = printed[np.arange(len(starts)), present.argmax(axis=1)]
    by_channel = printed[present.argmax(axis=0), np.arange(observation.channels)]
    rows = _rows(by_row[:, 0], by_row[:, 1], by_row[:, 2], hints.period)
    width = float(printed[present][0, 4])
    frequency = _filled(by_channel[:, 3], width)
    observation = dataclasses.replace(observation, rows=rows)
    if not ((frequency > 1) & (frequency < 1e6)).all():
        return observation
    reference = float(frequency.mean())
    header = dataclasses.replace(observation.header, reference_frequency=reference, channel_width=width)
    observation = dataclasses.replace(observation, header=header, frequency=frequency)
    if several and came_dedispersed(observation, hints.dm):
        remark = (
            f"Its channels line up, so it is taken as dedispersed to their mean, {reference:.3f} MHz; pdv gives "
            "neither the DM nor the reference frequency. `--dm 0` says that it is not."
        )
        header = dataclasses.replace(header, came_dedispersed=True)
        return dataclasses.replace(observation, header=header, remarks=(*observation.remarks, remark))
    remarks = observation.remarks
    if several and hints.dm is None:
        remarks += ("pdv does not give the DM; if the archive was not dedispersed, give --dm and --period.",)
    return dataclasses.replace(
        observation, header=dataclasses.replace(header, dm=0.0, cut_together=True), remarks=remarks
    )


def _rows(
    day: NDArray[np.float64], seconds: NDArray[np.float64], duration: NDArray[np.float64], period: float | None
) -> Rows:
    """Each array is NaN for a row that is wholly zapped, which then lies evenly between its neighbours."""
    known = np.isfinite(day)
    first_day = day[known][0]
    duration = np.where(known, duration, duration[known][0])
    with np.errstate(all="ignore"):
        even = _filled((day - first_day) * SECONDS_PER_DAY + seconds, duration[0])
    return timed_rows(
        np.where(known, day, first_day),
        np.where(known, seconds, even),
        np.full(len(day), period or np.nan),
        np.where(duration > _SHORTEST_ROW, duration, np.nan),
    )


def _filled(values: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """Values with no NaN: even between those that are known, and `step` apart beyond them."""
    index = np.arange(len(values))
    known = np.isfinite(values)
    if not known.any():
        return values
    beyond = index - index.clip(index[known][0], index[known][-1])
    return np.where(known, values, np.interp(index, index[known], values[known]) + step * beyond)
