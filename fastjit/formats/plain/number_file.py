"""A text file of numbers of any size, which is indexed as it is first read and is then parsed a part at a time."""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.decoding import decode
from fastjit.formats.core.files import open_input, stamp
from fastjit.formats.plain.dialect import Dialect, with_nans
from fastjit.formats.plain.headings import COMMENT_MARKS, Start, read_start
from fastjit.formats.plain.table import Lines, Note, Table
from fastjit.formats.plain.words import WordColumns
from fastjit.limits import MAX_LINE_BYTES

PART_BYTES = 2**18
_LEAST_LINES = 6  # in a part, since headings alone would not show the dialect
_NOTE = re.compile(r"""\n[ \t"',;]*(?!(?i:nan|inf|infinity)\b)([^-−–+.\d\s"',;][^\n]*)""")
_NUMERALS = b"0123456789+-.eE \t\r\n,;"


@dataclass(frozen=True)
class _Source:
    path: Path
    name: str
    version: str  # changes when the file does
    encoding: str
    dialect: Dialect
    words: WordColumns | None
    preamble: int  # lines before the first line of numbers
    repeated: frozenset[str]  # those lines, which may come again


@dataclass(frozen=True)
class _Part:
    offset: int
    size: int
    line: int  # the lines of the file before it
    first: int  # the lines of numbers before it


@dataclass(frozen=True)
class _Parsed:
    lines: Lines
    line_ends: int


class NumberFile(Table):
    def __init__(self, path: Path, encoding: str, first: _Part, start: Start) -> None:
        self.name = str(path)
        self.headings = start.headings
        self.start = start
        repeated = frozenset(note[1].strip() for line in start.preamble if (note := _NOTE.match("\n" + line)))
        self._source = _Source(
            path.absolute(),
            self.name,
            stamp([path]),
            encoding,
            start.dialect,
            start.words,
            len(start.preamble),
            repeated,
        )
        self._parts = [first]
        self._count: int | None = None  # known once the last part is indexed

    @property
    def count(self) -> int:
        while self._count is None:
            self._index_another()
        return self._count

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        while self._count is None and self._parts[-1].first <= start:
            self._index_another()
        found = [np.empty((0, self.columns))]
        for lines in self._scan_from(self._part_of(start)):
            found.append(lines.values[max(start - lines.first, 0) : stop - lines.first])
            if lines.first + len(lines.values) >= stop:
                break
        return np.concatenate(found)

    def scan(self) -> Iterator[Lines]:
        return self._scan_from(0)

    def fingerprint(self) -> str:
        return stamp([self._source.path])

    def place(self, index: int) -> str:
        part = self._parts[self._part_of(index)]
        dialect = self._source.dialect
        numbers = [number for number, line in _number_lines(self._source, part) if dialect.plain(line).strip()]
        return f"{self.name}: line {numbers[index - part.first]}"

    def _scan_from(self, index: int) -> Iterator[Lines]:
        while index < len(self._parts):
            yield _parse(self._source, self._parts[index]).lines
            index += 1
            if index == len(self._parts) and self._count is None:
                self._index_another()

    def _index_another(self) -> None:
        last = self._parts[-1]
        parsed = _parse(self._source, last)
        count = last.first + len(parsed.lines.values)
        offset = last.offset + last.size
        if size := len(_whole_lines(self._source.path, self._source.encoding, offset)):
            self._parts.append(_Part(offset, size, last.line + parsed.line_ends, count))
        else:
            self._count = count

    def _part_of(self, index: int) -> int:
        return bisect.bisect_right(self._parts, index, key=lambda part: part.first) - 1


def open_numbers(path: Path, encoding: str, offset: int) -> NumberFile | None:
    """A file whose text starts at byte `offset`; None if it does not start with lines of numbers."""
    content = _whole_lines(path, encoding, offset)
    start = read_start(str(path), with_nans(decode(content, encoding)))
    return NumberFile(path, encoding, _Part(offset, len(content), 0, 0), start) if start else None


def _whole_lines(path: Path, encoding: str, offset: int) -> bytes:
    """About a part's worth of lines from an offset on; nothing at the end of the file."""
    unit = np.dtype(f"{'>' if encoding.endswith('be') else '<'}u{len('a'.encode(encoding))}")
    wanted = PART_BYTES
    with open_input(path) as file:
        while True:
            file.seek(offset)
            content = file.read(wanted)
            if len(content) < wanted:
                return content
            units = np.frombuffer(content, unit)
            ends = np.flatnonzero(units == ord("\n"))
            if not ends.size:
                ends = np.flatnonzero(units[:-1] == ord("\r"))
            if len(ends) >= _LEAST_LINES or wanted >= MAX_LINE_BYTES:
                break
            wanted *= 2
    if not ends.size:
        raise InputError(f"{path}: it has a line of over {MAX_LINE_BYTES >> 20} MB; write a profile a line.")
    return content[: (int(ends[-1]) + 1) * unit.itemsize]


def _text(source: _Source, part: _Part) -> tuple[list[str], str]:
    """Any lines of the preamble, and the rest."""
    with open_input(source.path) as file:
        file.seek(part.offset)
        text = with_nans(decode(file.read(part.size), source.encoding))
    *preamble, body = text.split("\n", 0 if part.line else source.preamble)
    return preamble, source.words.as_numbers(body) if source.words else body


def _number_lines(source: _Source, part: _Part) -> Iterator[tuple[int, str]]:
    """Each line that is neither a comment nor a heading, with its number."""
    preamble, body = _text(source, part)
    for number, line in enumerate(body.split("\n"), part.line + len(preamble) + 1):
        note = _NOTE.match("\n" + line)
        if not (note and _is_allowed(source, note[1])):
            yield number, line


def _is_allowed(source: _Source, note: str) -> bool:
    return note.startswith(COMMENT_MARKS) or note.strip() in source.repeated


@functools.lru_cache(maxsize=32)
def _parse(source: _Source, part: _Part) -> _Parsed:
    preamble, body = _text(source, part)
    has_letters = not body.isascii() or body.encode().translate(None, _NUMERALS)
    pieces = _NOTE.split("\n" + body) if has_letters else [body]
    try:
        if not all(_is_allowed(source, note) for note in pieces[1::2]):
            raise ValueError
        runs = [source.dialect.parse(run) for run in pieces[::2]]
    except ValueError:
        raise _fault_in(source, part) from None
    places = [0] * len(preamble) + np.cumsum([len(run) for run in runs[:-1]], dtype=int).tolist()
    notes = [
        Note(part.first + place, source.dialect.words(line))
        for place, line in zip(places, preamble + pieces[1::2], strict=True)
    ]
    return _Parsed(Lines(part.first, np.concatenate(runs), tuple(notes)), len(preamble) + body.count("\n"))


def _fault_in(source: _Source, part: _Part) -> InputError:
    for number, line in _number_lines(source, part):
        if fault := source.dialect.fault(line):
            return InputError(f"{source.name}: line {number} {fault}.")
    return InputError(f"{source.name}: what follows line {part.line} cannot be read; save it as plain text.")
