"""Profiles as text: one file, or one for each pulse."""

from __future__ import annotations

import collections
import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.arrays import open_array
from fastjit.formats.core.decoding import find_encoding, read_head
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.formats.plain.described import open_bundle
from fastjit.formats.plain.fold_text import fold_heading, open_fold
from fastjit.formats.plain.number_file import NumberFile, open_numbers
from fastjit.formats.plain.paas import read_paas
from fastjit.formats.plain.pdv import is_pdv, open_pdv
from fastjit.formats.plain.rulers import Sheet, below_numbered_heading, below_rulers
from fastjit.formats.plain.table import JoinedTable, Table
from fastjit.formats.plain.tables import is_matrix, read_sheet
from fastjit.formats.unreadable import unrecognised
from fastjit.limits import MIN_BINS
from fastjit.wording import counted

_MODEL_BINS = 1024  # for a paas model, unless others are asked for


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    if len(paths) == 1 and (model := read_paas(paths[0], hints.template_bins or hints.bins or _MODEL_BINS)) is not None:
        return open_array(model, name)
    files = [_open_numbers(path) for path in paths]
    first_notes = next(files[0].scan()).notes
    pdv = is_pdv(files[0], first_notes)
    if pdv or any(map(fold_heading, first_notes)):
        if hints.axes:
            raise InputError(f"{name}: its headings say what its axes are; leave out --axes.")
        table = files[0] if len(files) == 1 else JoinedTable(name, list[Table](files), None)
        return open_pdv(table, hints) if pdv else open_fold(table)
    sheets = [_below_headings(file, hints) for file in files]
    if len(sheets) == 1:
        return open_bundle(read_sheet(sheets[0], hints), hints)
    observation = open_bundle(read_sheet(_joined(name, paths, sheets), hints), hints)
    if observation.pulses == len(files):
        return observation
    remark = f"Its {len(files)} files hold {observation.pulses} rows, which are taken for one observation."
    return dataclasses.replace(observation, remarks=(*observation.remarks, remark))


def _open_numbers(path: Path) -> NumberFile:
    head = read_head(path)
    encoding = None if re.search(rb"^FORMAT 1", head, re.MULTILINE) else find_encoding(head)
    if encoding and (numbers := open_numbers(path, *encoding)):
        return numbers
    raise unrecognised(path)


def _below_headings(file: NumberFile, hints: Hints) -> Sheet:
    sheet = below_rulers(file) if is_matrix(file) else below_numbered_heading(file, hints)
    above = file.start.numbers_above
    if not above:
        return _in_blocks(file, sheet) if file.columns == 1 else sheet
    sizes = tuple(int(number) for number in above if number >= 1 and number.is_integer())
    if not is_matrix(file) and sheet.table.count not in (math.prod(sizes), *sizes):
        raise InputError(
            f"{file.name}: its first line has {counted(len(above), 'number')} where the others have {file.columns}, "
            f"and does not count those {file.count}; copy it again, or start that line with #."
        )
    remark = f"Its first line, of {counted(len(above), 'number')}, is taken for a heading."
    return dataclasses.replace(sheet, sizes=sizes if len(sizes) == len(above) else (), remarks=(remark, *sheet.remarks))


def _in_blocks(file: NumberFile, sheet: Sheet) -> Sheet:
    """One column, as profiles if comments cut it into equal parts."""
    if sheet.table is not file or not any(note.place for note in next(file.scan()).notes):
        return sheet
    ends = sorted({note.place for lines in file.scan() for note in lines.notes if note.place} | {file.count})
    bins = ends[0]
    if bins < MIN_BINS or len(ends) == 1 or ends != list(range(bins, file.count + 1, bins)):
        return sheet
    return Sheet(file, sizes=(len(ends), bins), remarks=(f"Its comments are taken to part profiles of {bins} bins.",))


def _joined(name: str, paths: list[Path], sheets: list[Sheet]) -> Sheet:
    """Files of one pulse each, in the order given, and numbered as their names are."""
    first = sheets[0].table
    if is_matrix(first) and first.count > 1:
        raise InputError(
            f"{paths[1]}: it cannot be joined to {paths[0]}, which is a matrix; give one, or join their lines."
        )
    numbers = [float(number) for number in range(len(paths))]
    digits = [re.findall(r"\d+", path.name) for path in paths]
    for column in zip(*digits, strict=False):
        named = [float(number[-15:]) for number in column]
        if named == sorted(set(named)):
            numbers = named
    table = JoinedTable(name, [sheet.table for sheet in sheets], numbers)
    rulers = tuple(np.append(np.nan, ruler) for ruler in sheets[0].rulers)  # for the new first column
    return Sheet(table, rulers, remarks=sheets[0].remarks)


def _numbered_alike(paths: list[Path]) -> list[Path]:
    """The largest set of a folder's files whose names differ only in their numbers, if there is one."""
    sets = collections.defaultdict(list)
    for path in paths:
        sets[re.sub(r"\d+", "0", path.name)].append(path)
    largest, *others = sorted(sets.values(), key=len, reverse=True)
    return largest if len(largest) > max(map(len, others), default=1) else []


TEXT = Format(
    "text",
    lambda _, head: find_encoding(head) is not None,
    _open,
    joins=True,
    in_folders=True,
    takes_axes=True,
    members=_numbered_alike,
)
