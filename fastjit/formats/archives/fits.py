"""As much of FITS as PSRFITS needs: headers, and the columns of binary tables.

DSPSR writes one file for each pulse, so the cost of opening a file decides how fast a folder is read.
Cards are therefore parsed only when asked for, and a table's layout only once.
"""

import functools
import io
import math
import os
import re
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.files import read_strided

MAGIC = b"SIMPLE  ="
EXTENSION = b"XTENSION="
RECORD = 2880
_CARD = 80
_MAX_HEADER_BYTES = 1000 * RECORD
_TYPES = {"L": "u1", "X": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "A": "S1", "E": ">f4", "D": ">f8"}
_TYPES |= {"C": ">c8", "M": ">c16", "P": ">c8", "Q": ">c16"}  # P and Q point into the heap; only their size matters
_STRING = re.compile(rb"\s*'((?:[^']|'')*)'")


@dataclass(frozen=True)
class Cards:
    """A header. A key that is absent, blank or `*` is unset."""

    raw: bytes

    @functools.cached_property
    def _starts(self) -> dict[bytes, int]:
        return {self.raw[start : start + 9]: start for start in range(len(self.raw) - _CARD, -1, -_CARD)}

    def text(self, key: str) -> str | None:
        start = self._starts.get(f"{key:8}=".encode())
        if start is None:
            return None
        field = self.raw[start + 9 : start + _CARD]
        quoted = _STRING.match(field)
        value = quoted[1].replace(b"''", b"'") if quoted else field.partition(b"/")[0]
        text = value.decode("latin-1").strip()
        return None if text in ("", "*") else text

    @functools.cached_property
    def _numbers(self) -> dict[str, float | None]:
        return {}

    def number(self, key: str) -> float | None:
        if key not in self._numbers:
            self._numbers[key] = self._parse_number(key)
        return self._numbers[key]

    def _parse_number(self, key: str) -> float | None:
        try:
            value = float((self.text(key) or "").upper().replace("D", "E"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def count(self, key: str, default: int | None = None) -> int:
        value = self.number(key)
        if value is None and default is not None:
            return default
        if value is None or value < 0 or not value.is_integer():
            raise ValueError(f"{key} is {' '.join((self.text(key) or 'unset').split())}")
        return int(value)


@dataclass(frozen=True)
class Column:
    offset: int
    count: int
    dtype: np.dtype[Any]
    scale: float
    zero: float

    @property
    def stop(self) -> int:
        return self.offset + self.count * self.dtype.itemsize


@dataclass(frozen=True)
class Table:
    """Where a binary table lies in its file."""

    start: int
    rows: int
    row_bytes: int
    columns: dict[str, Column]
    heap_bytes: int = 0  # that follow the rows

    def read(self, file: IO[bytes], names: list[str], rows: slice | None = None) -> dict[str, NDArray[Any]]:
        """Those of the named columns that exist, as (row, element) arrays; text has one element."""
        rows = rows or slice(0, self.rows)
        wanted = sorted(
            (self.columns[name].offset, name) for name in names if name in self.columns and self.columns[name].count
        )
        found = {}
        while wanted and rows.stop > rows.start:
            # Neighbouring columns come in one read, but nothing reads across the data.
            first, run = wanted[0][0], [wanted.pop(0)[1]]
            while wanted and wanted[0][0] - self.columns[run[-1]].stop < 512:
                run.append(wanted.pop(0)[1])
            raw = np.empty((rows.stop - rows.start, self.columns[run[-1]].stop - first), np.uint8)
            read_strided(file, self.start + rows.start * self.row_bytes + first, self.row_bytes, raw)
            for name in run:
                column = self.columns[name]
                values = raw[:, column.offset - first : column.stop - first]
                values = values.view(f"S{column.count}" if column.dtype.kind == "S" else column.dtype)
                found[name] = values if (column.scale, column.zero) == (1, 0) else values * column.scale + column.zero
        return found


Units = dict[str, tuple[Cards, Table]]


def read_headers(file: IO[bytes], last: str) -> Units:
    """Each unit by name, PRIMARY first. A file may end in anything once the unit `last` is whole."""
    size, position = os.fstat(file.fileno()).st_size, 0
    units: Units = {}
    while position < size:
        try:
            cards = _read_cards(file, position)
            position += len(cards.raw)
            name, rows, row_bytes, data_bytes, columns = _describe(cards) if units else _describe_primary(cards)
            if position + data_bytes > size:
                raise EOFError(f"its {name} table needs {data_bytes} bytes, and {max(size - position, 0)} are there")
        except (EOFError, ValueError) as error:
            if last in units and isinstance(error, ValueError):
                break
            if isinstance(error, EOFError):
                raise InputError(f"{file.name}: it is truncated ({error}); copy it again.") from None
            raise InputError(f"{file.name}: a FITS header is damaged ({error}); copy or write it again.") from None
        units.setdefault(name, (cards, Table(position, rows, row_bytes, columns, data_bytes - rows * row_bytes)))
        position += -(-data_bytes // RECORD) * RECORD
    return units


def read_row_bytes(file: IO[bytes], table: Table, rows: slice) -> bytes:
    file.seek(table.start + rows.start * table.row_bytes)
    return file.read((rows.stop - rows.start) * table.row_bytes)


def parse_rows(cards: Cards, content: bytes, names: list[str]) -> dict[str, NDArray[Any]]:
    """As `Table.read`, from the bytes of some rows. Both they and the header can be the key of a cache."""
    _, _, row_bytes, _, columns = _describe(cards)
    table = Table(0, len(content) // max(row_bytes, 1), row_bytes, columns)
    return table.read(io.BytesIO(content), names)


def _find_end(raw: bytes) -> int:
    initials, card = raw[::_CARD], -1
    while (card := initials.find(b"E", card + 1)) >= 0:
        if raw.startswith(b"END     ", card * _CARD):
            return card * _CARD
    return -1


def _read_cards(file: IO[bytes], position: int) -> Cards:
    file.seek(position)
    raw = file.read(4 * RECORD)
    if not (MAGIC if position == 0 else EXTENSION).startswith(raw[:9]):
        raise ValueError(f"none starts at byte {position}")
    while (end := _find_end(raw)) < 0:
        if len(raw) >= _MAX_HEADER_BYTES:
            raise ValueError(f"it has no END within {_MAX_HEADER_BYTES} bytes")
        if not (more := file.read(len(raw))):
            raise EOFError("it ends inside a header")
        raw += more
    size = (end // RECORD + 1) * RECORD
    return _shared_cards(raw[:size].ljust(size))


_shared_cards = functools.lru_cache(maxsize=64)(Cards)  # most headers repeat from file to file


def _data_bytes(cards: Cards) -> int:
    axes = [cards.count(f"NAXIS{axis + 1}") for axis in range(min(cards.count("NAXIS"), 999))]
    return (math.prod(axes) + cards.count("PCOUNT", 0)) * abs(int(cards.number("BITPIX") or 8)) // 8 if axes else 0


def _describe_primary(cards: Cards) -> tuple[str, int, int, int, dict[str, Column]]:
    return "PRIMARY", 0, 0, _data_bytes(cards), {}


@functools.lru_cache(maxsize=64)
def _describe(cards: Cards) -> tuple[str, int, int, int, dict[str, Column]]:
    name = (cards.text("EXTNAME") or "").upper()
    if cards.text("XTENSION") != "BINTABLE":
        return f"{name} image", 0, 0, _data_bytes(cards), {}
    columns, offset = {}, 0
    for field in range(1, min(cards.count("TFIELDS"), 999) + 1):
        form = re.match(r"(\d*)([A-Z])", (cards.text(f"TFORM{field}") or "").upper())
        if not form or form[2] not in _TYPES:
            raise ValueError(f"TFORM{field} of {name} is not a column type")
        count = int(form[1] or 1)
        scaling = cards.number(f"TSCAL{field}") or 1, cards.number(f"TZERO{field}") or 0
        column = Column(offset, -(-count // 8) if form[2] == "X" else count, np.dtype(_TYPES[form[2]]), *scaling)
        columns[(cards.text(f"TTYPE{field}") or "").upper()], offset = column, column.stop
    if offset != cards.count("NAXIS1"):
        raise ValueError(f"the columns of {name} fill {offset} bytes of a row of {cards.count('NAXIS1')}")
    if (cards.count("NAXIS"), cards.count("BITPIX", 8)) != (2, 8):
        raise ValueError(f"NAXIS and BITPIX of {name} are not those of a table")
    return name, cards.count("NAXIS2"), offset, _data_bytes(cards), columns
