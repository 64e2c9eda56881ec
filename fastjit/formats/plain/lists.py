"""A narrow table: a bin on each line, beside the numbers that place it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.format import Hints
from fastjit.formats.plain.evidence import SEEN, prominence, weigh_products
from fastjit.formats.plain.keys import Key, label_of, place_runs
from fastjit.formats.plain.matrix import find_family
from fastjit.formats.plain.ramps import USUAL_HEAD, Ramp, find_ramps, in_cube_order, is_shuffled, only_counts, runs_of
from fastjit.formats.plain.rulers import Sheet
from fastjit.formats.plain.runs import RunGrid, Runs, read_keys, same
from fastjit.formats.plain.table import Table
from fastjit.formats.plain.variables import Bundle, Variable
from fastjit.limits import MAX_BINS, MIN_BINS, check_samples
from fastjit.naming import STATES, ZAPPING, Axis, Meaning, Role, meaning_of, product_name

_MAY_BE_DATA = (Role.UNKNOWN, Role.VALUE, Role.PRODUCT)


@dataclass(frozen=True)
class _Columns:
    values: list[int]
    across: Variable | None  # the labels of the axis that several of those make, if they are named
    steady: list[int]  # those that stay the same through a profile
    zapping: list[int]


def read_list(sheet: Sheet, hints: Hints) -> Bundle:
    table = sheet.table
    head, ramps = find_ramps(table) if table.columns > 1 else (table.read(0, USUAL_HEAD), [])
    if is_shuffled(table, head, ramps):
        table = in_cube_order(table)
        sheet = dataclasses.replace(sheet, table=table)
        head, ramps = find_ramps(table)
    runs = _find_runs(sheet, head, ramps, hints)
    remarks = list(sheet.remarks)
    columns = _tell_columns(table, head, ramps, runs, hints, remarks)
    found = read_keys(table, runs, columns.steady)
    keys = [Key(table.headings[column], found[:, index]) for index, column in enumerate(columns.steady)]
    inner = _inner_axis(table, runs, keys, len(found), len(columns.values))
    placing = place_runs(table, keys, len(found), runs.lines, inner)

    starts = placing.starts
    dimensions = placing.dimensions
    if len(sheet.sizes) > 2 and not keys and runs.lines == sheet.sizes[-1]:
        starts = starts.reshape(sheet.sizes[:-1])
        dimensions = tuple(f"dim_{number}" for number in range(starts.ndim))
    elif starts.size == 1 and len(columns.values) > 1:
        starts = starts.reshape(())
        dimensions = ()
    dimensions += (inner or "lines",)

    others = list(placing.labels)
    for ramp in ramps:
        if ramp.lines == runs.lines and (ramp.restarts or len(found) == 1):
            others.append(label_of(dimensions[-1], table.headings[ramp.column], head[: runs.lines, ramp.column]))
    for column in columns.zapping:
        others.append(Variable(table.headings[column], RunGrid(table, starts, runs.lines, [column]), dimensions))
    if columns.across and columns.across.dimensions and len(columns.values) > 1:
        others.append(columns.across)
        dimensions += columns.across.dimensions
    elif len(columns.values) > 1:
        dimensions += ("columns",)
    samples = Variable(Meaning(), RunGrid(table, starts, runs.lines, columns.values), dimensions)
    return Bundle(table.name, samples, tuple(others), {}, (*remarks, *placing.remarks))


def _tell_columns(
    table: Table, head: NDArray[np.float64], ramps: list[Ramp], runs: Runs, hints: Hints, remarks: list[str]
) -> _Columns:
    """What each column is, by its heading and by how it changes within the first profiles."""
    if runs.column is None and not MIN_BINS <= runs.lines <= MAX_BINS:
        if table.columns > 1 and runs.lines < MIN_BINS:
            raise _not_profiles(table)
        check_samples(table.name, (runs.lines,), head.dtype)
    lines = min(runs.lines, len(head))
    profiles = head[: len(head) // lines * lines].reshape(-1, lines, table.columns)
    labelling = {ramp.column for ramp in ramps}
    varying = _varying_columns(profiles)
    possible = _value_columns(table, profiles, varying, labelling)
    if not possible:
        raise _not_profiles(table)
    across, values = _across_columns(table, profiles, possible, hints, remarks)
    if lines >= MIN_BINS and only_counts(profiles[0, :, values[0]]):
        raise InputError(
            f"{table.name}: its column {values[0] + 1} holds only the numbers of the bins; write their values too."
        )
    unexplained = len(possible) > 1 and not labelling and not hints.axes and runs.lines == table.count
    named = any(table.headings[column].role is not Role.UNKNOWN for column in possible)
    if unexplained and not named and not across and prominence(profiles[..., values], 1).broad_peak < SEEN:
        raise _not_profiles(table)

    rest = [column for column in range(table.columns) if column not in (*values, *labelling)]
    zapping = [column for column in rest if table.headings[column].role in ZAPPING]
    steady = [column for column in rest if not varying[column] and column not in zapping]
    # With no name, a column after the values may be anything, such as an error.
    steady = [column for column in steady if table.headings[column].name or column < max(values[0], runs.column or 0)]
    return _Columns(values, across, steady, zapping)


def _varying_columns(profiles: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Of (profile, line, column) values. One that numbers the profiles but for a stray line does not count."""
    varies = (~same(profiles, profiles[:, :1])).any(axis=1)
    numbers_them = (profiles[1:, 0] > profiles[:-1, 0]).any(axis=0)
    stray = numbers_them & (varies.sum(axis=0) == 1) & (len(profiles) > 2)
    stray[-1] = False
    return np.asarray(varies.any(axis=0) & ~stray)


def _not_profiles(table: Table) -> InputError:
    return InputError(
        f"{table.name}: its {table.count} lines are not profiles, as {table.columns} phase bins are too few; give at "
        f"least {MIN_BINS} on each line, or lines of `bin value`, `pulse bin value` or `pulse channel bin value`, "
        "or name its axes with --axes."
    )


def _find_runs(sheet: Sheet, head: NDArray[np.float64], ramps: list[Ramp], hints: Hints) -> Runs:
    """A profile ends where a label starts again, where the pulse's number changes, or after so many bins."""
    table = sheet.table
    if restarting := [ramp for ramp in ramps if ramp.restarts]:
        return runs_of(table, head, restarting[0])
    for column in head.T[:-1]:
        changes = np.flatnonzero(np.diff(column))
        if changes.size and (np.diff(column) >= 0).all() and np.median(np.diff(changes, prepend=-1)) >= MIN_BINS:
            return Runs(int(changes[0]) + 1)
    bins = hints.bins or (sheet.sizes[-1] if len(sheet.sizes) > 1 else None)
    if bins and bins < table.count:
        return Runs(bins)
    return runs_of(table, head, ramps[-1]) if ramps and ramps[-1].lines == table.count else Runs(table.count)


def _value_columns(
    table: Table, profiles: NDArray[np.float64], varying: NDArray[np.bool_], labelling: set[int]
) -> list[int]:
    """Those named as data, or else those that vary within a profile and label nothing."""
    free = [column for column in range(table.columns) if column not in labelling]
    named = [column for column in free if table.headings[column].role in (Role.VALUE, Role.PRODUCT)]
    if varying[named].any():
        return named
    # Words above the numbers may be a title that only looks like headings.
    possible = [column for column in free if varying[column] and table.headings[column].role in _MAY_BE_DATA]
    possible = possible or [column for column in free if varying[column]]
    if not possible and not labelling and table.columns > 1:
        return []
    if not possible:
        return [column for column in free if column > max(labelling, default=table.columns - 2)]
    stokes = list(range(possible[0], possible[0] + 4))
    if set(possible) <= set(stokes) <= set(free):
        unpolarised = [column for column in stokes if column not in possible]
        if not profiles[..., unpolarised].any():
            return stokes
    return possible


def _across_columns(
    table: Table, profiles: NDArray[np.float64], values: list[int], hints: Hints, remarks: list[str]
) -> tuple[Variable | None, list[int]]:
    """The labels of the axis that several columns of values make, if they are named; and the columns that are kept."""
    if len(values) == 1:
        return None, values
    products = {product_name(table.headings[column].name): column for column in values}
    for state in ("IQUV", "AABBCRCI", "AABB", "INTEN"):
        if set(STATES[state]) <= set(products):
            labels = Variable.along(Axis.POLARISATION, meaning_of(Axis.POLARISATION), np.array(STATES[state]))
            return labels, [products[name] for name in STATES[state]]
    family = find_family(tuple(table.headings[column] for column in values))
    if family and family.meaning.axis:
        labels = Variable.along(family.meaning.axis, family.meaning, np.array(list(family.numbers.values())))
        return labels, [values[index] for index in family.numbers]
    kept = values if hints.axes or hints.polarisation else values[: _data_columns(profiles[..., values], hints)]
    if len(kept) < len(values):
        which = f"column {kept[0] + 1} is" if len(kept) == 1 else f"columns {kept[0] + 1} to {kept[-1] + 1} are"
        remarks.append(
            f"Of its {len(values)} columns of values only {which} read, as the others seem not to be pulses."
        )
    elif len(kept) != 4 and not hints.axes and not hints.polarisation:
        what = "pulses" if len(profiles) == 1 else "channels"
        remarks.append(f"Its {len(kept)} columns of values are taken for {what}; --axes names others.")
    return None, kept


def _data_columns(profiles: NDArray[np.float64], hints: Hints) -> int:
    """How many of the (profile, bin, column) values are data. Errors or position angles may follow them."""
    count = profiles.shape[-1]
    if count >= 4 and profiles.shape[1] >= MIN_BINS:
        products = weigh_products(profiles[..., :4], 2, 1)
        wanted = hints.template_bins is not None or products.negative
        if products.seen and products.stokes and wanted:
            return 4
    if hints.template_bins is not None:
        return 1
    first, second = np.nan_to_num(profiles[0, :, :2]).T
    steady = second.min() > 0 and np.ptp(second) < 0.3 * np.ptp(first)
    return 1 if count == 2 and steady and not math.isclose(np.median(first), np.median(second), rel_tol=0.1) else count


def _inner_axis(table: Table, runs: Runs, keys: list[Key], count: int, values: int) -> Axis | None:
    """What the lines of a run are. With no headings, `pulse bin value` may be `bin pulse value`, as the values show."""
    if count == 1 or not keys:
        return Axis.BIN
    if runs.column is not None and (axis := table.headings[runs.column].axis) is not None:
        return axis
    named = {key.meaning.axis for key in keys}
    return None if Axis.BIN in named or (values == 1 and named == {None}) else Axis.BIN
