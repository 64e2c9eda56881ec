"""The start of a text file: which lines are a title, which name the columns, and where the numbers begin."""

from __future__ import annotations

import collections
import csv
import re
from dataclasses import dataclass

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.plain.dialect import Dialect, find_dialect, is_number, loose_words
from fastjit.formats.plain.words import WordColumns, find_word_columns
from fastjit.limits import MIN_BINS
from fastjit.naming import Meaning, Role, meaning_of

#: What may start a line among the numbers: comments, and the headings and marks of pdv.
COMMENT_MARKS = ("#", "%", "!", "//", "File:", "MJD(mid):", "subint=")

_SAMPLE_LINES = 64
_MOST_SIZES = 8  # numbers on a first line that gives the sizes and perhaps a date or a period
_HEADING_LINES = 3  # the names may stand above a line of units and a line of dashes
_SPACED_CELL = re.compile(r'"[^"]*"|[^\s"]+(?:\s+[(\[][^)\]]*[)\]])?')


@dataclass(frozen=True)
class Start:
    dialect: Dialect
    words: WordColumns | None
    preamble: tuple[str, ...]  # the lines before the first line of the table
    headings: tuple[Meaning, ...]
    numbers_above: tuple[float, ...]  # those of a short line of numbers in the preamble


def read_start(name: str, text: str) -> Start | None:
    """Make sense of the first part of a file; None if it holds no lines of numbers."""
    lines = text.split("\n")
    found = _number_lines(lines)
    words = find_word_columns(text) if len(found) <= 2 else None
    if words:
        lines = words.as_numbers(text).split("\n")
        found = _number_lines(lines)
    if not found:
        return None
    dialect = find_dialect(name, [lines[index] for index in found[1:] or found])  # the first may be a heading
    dialect = dialect.of_width(_width(dialect, [lines[index] for index in found]))
    numbers_above: tuple[float, ...] = ()
    while len(found) > 1 and _stands_above(dialect, lines[found[0]]):
        numbers = dialect.of_width(0).plain(lines[found.pop(0)]).split()
        if len(numbers) <= _MOST_SIZES and numbers[0] != "0":
            numbers_above = tuple(map(float, numbers))
    first = found[0]
    while first and dialect.is_empty_row(lines[first - 1]):
        first -= 1
    for index, line in enumerate(lines[:first]):
        if _is_damaged(dialect, line):
            raise InputError(f"{name}: line {index + 1} {dialect.fault(line)}.")
    headings = _headings(lines[:first], dialect.columns)
    if len(above := [line for line in lines[:first] if line.strip()]) > 1 and _is_first_of_list(dialect, *above[-2:]):
        raise InputError(f"{name}: line {lines.index(above[-1]) + 1} {dialect.fault(above[-1])}.")
    if not any(heading.name for heading in headings):
        _check_no_heading(name, lines[:first], dialect)
    if words:
        headings = tuple(words.meaning(column, heading) for column, heading in enumerate(headings))
    return Start(dialect, words, tuple(lines[:first]), headings, numbers_above)


def _number_lines(lines: list[str]) -> list[int]:
    """The first of the lines that hold numbers alone. Long lines show the dialect in fewer."""
    found = []
    size = 0
    for index, line in enumerate(lines):
        if (words := loose_words(line)) and all(map(is_number, words)):
            found.append(index)
            size += len(words)
            if len(found) == _SAMPLE_LINES or (len(found) > 3 and size > _SAMPLE_LINES * MIN_BINS):
                break
    return found


def _width(dialect: Dialect, lines: list[str]) -> int:
    """The columns of most lines. Empty cells at the end of all of them are a spreadsheet's padding."""
    cells = [dialect.count_cells(line) for line in lines]
    counts = collections.Counter(cells)
    usual = max(counts, key=lambda count: (counts[count], count))
    bare = dialect.of_width(0)
    return max(len(bare.plain(line).split()) for line, count in zip(lines, cells, strict=True) if count == usual)


def _stands_above(dialect: Dialect, line: str) -> bool:
    """Whether a line of numbers is no line of the table, but gives its sizes or numbers all but one of its columns."""
    words = dialect.of_width(0).plain(line).split()
    if len(words) == dialect.columns or not all(map(is_number, words)):
        return False
    numbers = np.array(words, float)
    whole = bool(np.isfinite(numbers).all() and (numbers > 0).all() and not (numbers % 1).any())
    if not dialect.fault(line):  # it is padded with empty cells
        return whole and len(words) <= _MOST_SIZES and numbers.max() >= MIN_BINS and dialect.columns >= MIN_BINS
    if len(words) == dialect.columns - 1 and _are_sorted(words) and (numbers[0] == 0 or len(words) > 1):
        return True
    return len(words) <= _MOST_SIZES and (dialect.columns >= MIN_BINS or (whole and numbers.max() >= MIN_BINS))


def _are_sorted(words: list[str]) -> bool:
    numbers = np.array(words, float)
    in_order = (numbers[1:] >= numbers[:-1]).all() or (numbers[1:] <= numbers[:-1]).all()
    return bool(in_order and 2 * len(set(words)) > len(words))


def _is_damaged(dialect: Dialect, line: str) -> bool:
    """A damaged first line of numbers must not pass for a title. Headings may be numbers too, but are in order."""
    if line.strip(' \t"').startswith(COMMENT_MARKS):
        return False
    words = dialect.of_width(0).plain(line).split()
    numbers = [word for word in words if is_number(word)]
    if len(numbers) == len(words):
        return False
    if dialect.columns >= MIN_BINS and 2 * len(numbers) > dialect.columns:
        return not _are_sorted([word for word in numbers if word != "nan"])
    return len(words) == dialect.columns and is_number(words[0]) and words[0] != "nan"


def _is_first_of_list(dialect: Dialect, names: str, line: str) -> bool:
    """Whether a line between the names of a few columns and their numbers is a damaged line of those, not of units."""
    cells = _names(line, dialect.columns)
    if not cells or line.lstrip().startswith(COMMENT_MARKS) or dialect.columns >= MIN_BINS:
        return False
    known = any(meaning_of(name).role is not Role.UNKNOWN for name in _names(names, dialect.columns) or ())
    return known and bool(dialect.fault(line)) and all(re.search(r"\d", cell) for cell in cells[-2:])


def _headings(preamble: list[str], columns: int) -> tuple[Meaning, ...]:
    """The names on the most telling of the last lines that have one for each column."""
    best = (Meaning(),) * columns
    most_known = -1
    filled = [line for line in preamble if line.strip(' \t,;"#')]
    for line in reversed(filled[-_HEADING_LINES:]):
        names = _names(line, columns)
        if names and 2 * len(set(names)) > columns:  # pandas repeats the name of a group of columns
            meanings = tuple(map(meaning_of, names))
            known = len({meaning.role for meaning in meanings} - {Role.UNKNOWN, Role.INDEX})
            if known > most_known:
                best = meanings
                most_known = known
    # Below the names of columns that were unstacked, pandas gives the name of the index a line of its own.
    alone = re.fullmatch(r"([^,;\t]+)([,;\t]+)", filled[-1]) if filled and best[-1].name else None
    if alone and len(alone[2]) == columns - 1:
        return (meaning_of(alone[1]), *best[1:])
    return best


def _check_no_heading(name: str, preamble: list[str], dialect: Dialect) -> None:
    """A long line of names that are too few or too many is no title, and the columns cannot be told without it."""
    for number, line in enumerate(preamble, 1):
        words = dialect.words(line)
        count = len(words)
        numbered = [word for word in words if word[-1].isdigit()]
        nearly = 0 < abs(count - dialect.columns) <= _MOST_SIZES and 2 * len(numbered) > count >= MIN_BINS
        many_names = sum(not is_number(word) for word in numbered) >= MIN_BINS
        if dialect.columns >= MIN_BINS and (nearly or many_names) and not line.lstrip().startswith(COMMENT_MARKS):
            raise InputError(
                f"{name}: line {number} has {count} names for {dialect.columns} columns; mend it, or start it with #."
            )


def _names(line: str, columns: int) -> list[str] | None:
    text = re.sub(r"^\s*(#+|%|!|//) ?", "", line)
    ways = [_cells(text, mark) for mark in ";\t," if mark in text] + [_SPACED_CELL.findall(text)]
    for cells in ways:
        names = [cell.strip().strip("\"'") for cell in cells]
        while len(names) > columns and not names[-1]:
            names.pop()
        if len(names) == columns and names[-1]:
            return [re.sub(r"(?<=\d),(?=\d)", ".", name) for name in names]
        # R gives its column of row names no heading. A short title above a list of bins must not pass for that.
        if len(names) == columns - 1 and all(names) and (columns >= MIN_BINS or text.startswith('"')):
            return ["", *names]
    return None


def _cells(text: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=mark))
    except csv.Error:
        return []
