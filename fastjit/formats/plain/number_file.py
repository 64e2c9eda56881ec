"""A text file of numbers of any size, which is indexed once and then parsed a part at a time."""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.decoding import decode
from fastjit.formats.core.files import open_input, stamp
from fastjit.formats.plain.dialect import Dialect, find_dialect, is_number, loose_words, with_nans
from fastjit.limits import MAX_LINE_BYTES

PART_BYTES = 2**18
_NOTE = re.compile(r"""\n[ \t"',;]*(?!(?i:nan|inf|infinity)\b)([^-−–+.\d\s"',;][^\n]*)""")
#: What may start a line among the numbers: comments, and the headings of pdv.
_COMMENT_MARKS = ("#", "%", "!", "//", "File:", "MJD(mid):")

#: Told of each line that is not numbers: how many lines of numbers are before it, and its words.
Listener = Callable[[int, list[str]], None]


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    version: str  # changes when the file does
    encoding: str
    dialect: Dialect
    columns: int
    preamble: int  # lines before the first line of numbers
    headings: frozenset[str]  # those lines, which may come again


@dataclass(frozen=True)
class Part:
    offset: int
    size: int
    line: int  # the lines of the file before it
    first: int  # the lines of numbers before it


@dataclass(frozen=True)
class NumberFile:
    source: Source
    parts: list[Part]
    count: int  # of lines of numbers

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """(line, column) values of a range of the lines of numbers."""
        values, index = np.empty((stop - start, self.source.columns)), self._part_of(start)
        while index < len(self.parts) and (part := self.parts[index]).first < stop:
            parsed = _parse(self.source, part)[0][max(start - part.first, 0) : stop - part.first]
            values[max(part.first - start, 0) :][: len(parsed)] = parsed
            index += 1
        return values

    def line_number(self, index: int) -> int:
        """Where a line of numbers is in the file, counting from 1."""
        part = self.parts[self._part_of(index)]
        lines = [number for number, line in _number_lines(self.source, part) if self.source.dialect.plain(line).strip()]
        return lines[index - part.first]

    def _part_of(self, index: int) -> int:
        return bisect.bisect_right(self.parts, index, key=lambda part: part.first) - 1


def index_numbers(path: Path, encoding: str, start: int, listen: Listener) -> NumberFile | None:
    """Check and index a file whose text starts at byte `start`; None if it does not start with lines of numbers."""
    source, parts, line, count = None, [], 0, 0
    for offset, size, text in _split(path, encoding, start):
        if not (source := source or _describe(path, encoding, with_nans(text))):
            return None
        parts.append(Part(offset, size, line, count))
        values, notes = _parse(source, parts[-1])
        for index, note in notes:
            listen(count + index, source.dialect.words(note))
        line, count = line + text.count("\n"), count + len(values)
    return NumberFile(source, parts, count) if source else None


def _split(path: Path, encoding: str, offset: int) -> Iterator[tuple[int, int, str]]:
    """The offset, size and text of each run of whole lines."""
    unit = np.dtype(f"{'>' if encoding.endswith('be') else '<'}u{len('a'.encode(encoding))}")
    with open_input(path) as file:
        wanted = PART_BYTES
        while file.seek(offset) >= 0 and (content := file.read(wanted)):
            size = len(content)
            if size == wanted:
                units = np.frombuffer(content, unit)
                if not (ends := np.flatnonzero(units == 10)).size:
                    ends = np.flatnonzero(units[:-1] == 13)
                if len(ends) < 4 and wanted < MAX_LINE_BYTES:  # a heading alone would not show the dialect
                    wanted *= 2
                    continue
                if not ends.size:
                    raise InputError(
                        f"{path}: it has a line of over {MAX_LINE_BYTES >> 20} MB; write a profile a line."
                    )
                size = (int(ends[-1]) + 1) * unit.itemsize
            yield offset, size, decode(content[:size], encoding)
            offset += size


def _describe(path: Path, encoding: str, text: str) -> Source | None:
    """Tell the title and headings from the numbers, given the start of the file."""
    lines, found = text.split("\n"), []
    for index, line in enumerate(lines):
        if (words := loose_words(line)) and all(map(is_number, words)):
            found.append(index)
            if len(found) == 64:
                break
    if not found:
        return None
    if len(found) > 1 and _is_ruler(loose_words(lines[found[0]])):
        del found[0]
    dialect = find_dialect(str(path), [lines[index] for index in found])
    columns = len(dialect.plain(lines[found[0]]).split())
    for index, line in enumerate(lines[: found[0]]):
        numeric = [is_number(word) for word in dialect.plain(line).split()]
        # A damaged first line must not pass for a title.
        damaged = (len(numeric) == columns and numeric[0]) or (columns >= 16 and 2 * sum(numeric) > columns)
        if damaged and not _is_ruler(loose_words(line)) and not line.strip(' \t"').startswith(_COMMENT_MARKS):
            raise InputError(f"{path}: line {index + 1} {dialect.fault(line, columns)}.")
    headings = frozenset(note[1].strip() for line in lines[: found[0]] if (note := _NOTE.match("\n" + line)))
    return Source(path.absolute(), str(path), stamp([path]), encoding, dialect, columns, found[0], headings)


def _is_ruler(words: list[str]) -> bool:
    """Whether a line numbers the columns of a matrix, perhaps after a label."""
    words = words[1:] if words and not is_number(words[0]) else words
    return len(words) >= 16 and any(words == list(map(str, range(one, one + len(words)))) for one in (0, 1))


def _text(source: Source, part: Part) -> tuple[list[str], str]:
    """Any lines of the preamble, and the rest."""
    with open_input(source.path) as file:
        file.seek(part.offset)
        text = with_nans(decode(file.read(part.size), source.encoding))
    *preamble, body = text.split("\n", 0 if part.line else source.preamble)
    return preamble, body


def _number_lines(source: Source, part: Part) -> Iterator[tuple[int, str]]:
    """Each line that is neither a comment nor a heading, with its number."""
    preamble, body = _text(source, part)
    for number, line in enumerate(body.split("\n"), part.line + len(preamble) + 1):
        if not ((note := _NOTE.match("\n" + line)) and _is_allowed(source, note[1])):
            yield number, line


def _is_allowed(source: Source, note: str) -> bool:
    return note.startswith(_COMMENT_MARKS) or note.strip() in source.headings


@functools.lru_cache(maxsize=32)
def _parse(source: Source, part: Part) -> tuple[NDArray[np.float64], list[tuple[int, str]]]:
    """The (line, column) values of a part, and each other line with the count of values' lines before it."""
    preamble, body = _text(source, part)
    pieces = _NOTE.split("\n" + body)
    try:
        if not all(_is_allowed(source, note) for note in pieces[1::2]):
            raise ValueError
        runs = [source.dialect.parse(run, source.columns) for run in pieces[::2]]
    except ValueError:
        for number, line in _number_lines(source, part):
            if fault := source.dialect.fault(line, source.columns):
                raise InputError(f"{source.name}: line {number} {fault}.") from None
        raise InputError(
            f"{source.name}: what follows line {part.line} cannot be read; save it as plain text."
        ) from None
    before = np.cumsum([len(run) for run in runs]).tolist()
    return np.concatenate(runs), [(0, line) for line in preamble] + list(zip(before, pieces[1::2], strict=False))
