"""Columns of words among the numbers of a text file, such as dates or the names of pulses, as numbers."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.plain.dialect import is_number, typed_plainly
from fastjit.naming import Meaning, Role, meaning_of, product_name

#: The numbers that stand for the names of polarisation products. They sort as the products do.
PRODUCT_LABELS = {-20.0 + place: name for place, name in enumerate(("I", "Q", "U", "V", "AA", "BB", "CR", "CI"))}

_PRODUCT_NUMBERS = {name: number for number, name in PRODUCT_LABELS.items()}
_DATE = re.compile(r"(\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)(?:Z|[-+]\d\d:?\d\d)?")
_DURATION = re.compile(r"(?:(\d+) days? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_LAST_NUMBER = re.compile(r"(.*?)(\d{1,15})(\D*)")
_TRUTH = {"true": 1.0, "false": 0.0}
_SAMPLE_LINES = 8
_MOST_COLUMNS = 5


@dataclass(frozen=True)
class WordColumns:
    delimiter: str | None  # None for white space
    cells: int  # on a line
    examples: tuple[tuple[int, str], ...]  # each column of words, and one of its words

    def as_numbers(self, text: str) -> str:
        """The text with numbers for those words. A line that is unlike the examples is left as it is."""
        return "\n".join(self.convert(line) or line for line in text.split("\n"))

    def convert(self, line: str) -> str | None:
        cells = line.split(self.delimiter)
        if len(cells) != self.cells or line.lstrip().startswith("#"):
            return None
        for column, example in self.examples:
            number = _as_number(_bare(cells[column]), example)
            if number is None:
                return None
            cells[column] = str(round(number))
        return (self.delimiter or " ").join(cells)

    def meaning(self, column: int, heading: Meaning) -> Meaning:
        """What a column is, by its words if they say."""
        example = dict(self.examples).get(column)
        return heading if example is None else _meaning_of_words(example, heading)


def _meaning_of_words(example: str, heading: Meaning) -> Meaning:
    if _microseconds(example) is not None:
        return Meaning(heading.name or "time", Role.TIME, "us")
    if product_name(example):
        return Meaning(heading.name, Role.POLARISATION)
    numbered = _LAST_NUMBER.fullmatch(example)
    if numbered and heading.axis is None and (own := meaning_of(numbered[1])).axis:
        return own
    return heading if heading.name else Meaning("names", Role.INDEX)


def column_as_numbers(column: NDArray[Any], heading: Meaning) -> tuple[Meaning, NDArray[np.float64]] | None:
    """The same for a column in memory; None if its words are not all of one kind."""
    if column.dtype.kind in "mM":
        return Meaning(heading.name, Role.TIME, "s"), (column - column[0]) / np.timedelta64(1, "s")
    with contextlib.suppress(TypeError, ValueError):
        return heading, np.ma.filled(column.astype(np.float64), np.nan)
    words, index = np.unique(column.astype(str), return_inverse=True)
    numbers = [_as_number(word, words[0]) for word in words.tolist()]
    return None if None in numbers else (_meaning_of_words(words[0], heading), np.array(numbers)[index])


def find_word_columns(text: str) -> WordColumns | None:
    """The columns in which the last lines of some text all hold words of one kind, beside numbers."""
    lines = [line for line in text.split("\n") if line.strip(' \t,;"') and not line.lstrip().startswith("#")]
    lines = lines[max(len(lines) - _SAMPLE_LINES, 1) :]
    if len(lines) < 2:
        return None
    for delimiter in (";", "\t", ",", None):
        cells = [_bare(cell) for cell in lines[-1].split(delimiter)]
        examples = [(column, cell) for column, cell in enumerate(cells) if cell and not _is_numeric(cell)]
        if 0 < len(examples) < len(cells) and len(examples) <= _MOST_COLUMNS:
            words = WordColumns(delimiter, len(cells), tuple(examples))
            if all(words.convert(line) for line in lines):
                return words
    return None


def _bare(cell: str) -> str:
    return cell.strip().strip("\"'")


def _is_numeric(cell: str) -> bool:
    return is_number(typed_plainly(cell).replace(",", "."))


def _as_number(word: str, example: str) -> float | None:
    """None unless the word is of the example's kind."""
    if _microseconds(example) is not None:
        return _microseconds(word)
    if example.lower() in _TRUTH:
        return _TRUTH.get(word.lower())
    if product_name(example):
        return _PRODUCT_NUMBERS.get(product_name(word) or "")
    numbered = _LAST_NUMBER.fullmatch(word)
    model = _LAST_NUMBER.fullmatch(example)
    if numbered and model and numbered.group(1, 3) == model.group(1, 3):
        return float(numbered[2])
    return 0.0 if word == example else None


def _microseconds(word: str) -> float | None:
    """Of a date since 1970, or of a duration."""
    if found := _DURATION.fullmatch(word):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return 1e6 * (((days * 24 + hours) * 60 + minutes) * 60 + seconds) if days + hours < 1e9 else None
    if found := _DATE.fullmatch(word):
        try:
            return float(np.datetime64(found[1], "us").astype(np.int64))
        except ValueError:
            return None
    return None
