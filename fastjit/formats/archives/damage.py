"""Signs that the rows of a SUBINT table are not where its header says. FITS has no checksum, so its end must tell."""

import dataclasses
import os
from typing import IO

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.archives.fits import EXTENSION, RECORD, Table
from fastjit.wording import counted


def sound_rows(file: IO[bytes], table: Table) -> tuple[Table, tuple[str, ...]]:
    """The rows that can be trusted, and warnings about the rest. Raises InputError if none can."""
    if _runs_on(file, table):
        warning = (
            f"{file.name} runs on past the {counted(table.rows, 'row')} that its header gives; the rest is unread."
        )
        return table, (warning,)
    rows = _written_rows(file, table)
    if rows == table.rows:
        return table, ()
    warning = f"{file.name} ends in zeros, so only {rows} of its {table.rows} rows are read; it may be half copied."
    return dataclasses.replace(table, rows=rows), (warning,)


def _runs_on(file: IO[bytes], table: Table) -> bool:
    """Whether anything but padding and further units follows the last row, while the rows are still in place."""
    end = table.start + table.rows * table.row_bytes + table.heap_bytes
    padding = -end % RECORD
    file.seek(end)
    following = file.read(padding + len(EXTENSION))
    if 0 < len(following) < padding:
        raise _misplaced(file)
    is_padded = not following[:padding].strip(b"\0 ")
    if is_padded and (EXTENSION.startswith(following[padding:]) or not following[padding:].strip(b"\0 \r\n")):
        if os.fstat(file.fileno()).st_size % RECORD and not _ends_like_it_starts(file, table):
            raise _misplaced(file)
        return False
    if not _ends_like_it_starts(file, table) or (not is_padded and os.fstat(file.fileno()).st_size % RECORD):
        raise _misplaced(file)
    return True


def _misplaced(file: IO[bytes]) -> InputError:
    return InputError(f"{file.name}: its SUBINT table does not end where its header says; copy or write it again.")


def _ends_like_it_starts(file: IO[bytes], table: Table) -> bool:
    """Whether the last row's frequencies are within an octave of the first's, as no other bytes would be."""
    first = table.read(file, ["DAT_FREQ"], slice(0, 1)).get("DAT_FREQ")
    last = table.read(file, ["DAT_FREQ"], slice(table.rows - 1, table.rows)).get("DAT_FREQ")
    if first is None or last is None:
        return True
    with np.errstate(all="ignore"):
        return bool(((first == last) | ((last > first / 2) & (last < first * 2))).all())


def _written_rows(file: IO[bytes], table: Table) -> int:
    """How many rows come before any that are blank, as in a file that was given its size and not all its bytes."""
    rows = table.rows
    while rows > 1 and _is_blank(file, table, rows - 1):
        rows -= 1
    if rows == table.rows:
        return rows
    file.seek(table.start + rows * table.row_bytes - 1)
    if file.read(1) == b"\0":  # the zeros may start inside the row before
        rows -= 1
    if not rows:
        raise InputError(f"{file.name}: its rows hold nothing but zeros; copy or write it again.")
    return rows


def _is_blank(file: IO[bytes], table: Table, row: int) -> bool:
    """Even a zapped row has a time or a frequency before its samples."""
    size = table.columns["DATA"].offset
    file.seek(table.start + row * table.row_bytes)
    if not size or file.read(size).strip(b"\0"):
        return False
    return not file.read(table.row_bytes - size).strip(b"\0")
