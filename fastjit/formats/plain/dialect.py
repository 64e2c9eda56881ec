"""Lines of numbers as programs and spreadsheets write them: what parts them, and what marks the decimals."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.limits import MIN_BINS

_PLAIN = str.maketrans({"−": "-", "–": "-", '"': " ", "'": " ", "D": "e", "d": "e"})
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"#.*")
_MISSING = re.compile(r"""(?<![^\s,;"])(#N/A|#NV|#[A-Z/0]+[!?]|NA|N/A|n/a)(?![^\s,;"])""")


def with_nans(text: str) -> str:
    """Text in which the missing values of spreadsheets and R are nan. Some of them would pass for comments."""
    possible = any(mark in text for mark in "#N/") and re.search(r"#[A-Z]|NA|/[Aa]", text)
    return _MISSING.sub("nan", text) if possible else text


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def typed_plainly(text: str) -> str:
    """Without quotes, typeset minus signs or Fortran's exponents."""
    if text.isascii() and not any(mark in text for mark in "\"'dD"):
        return text
    return text.translate(_PLAIN)


def loose_words(line: str) -> list[str]:
    """The words of a line in an unknown dialect, of which a decimal comma makes two."""
    return re.sub("[,;]", " ", typed_plainly(_COMMENT.sub("", line))).split()


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # ",", ";" or a tab, or " " for any white space
    decimal_comma: bool
    columns: int = 0  # of the table; empty cells beyond them are padding

    def of_width(self, columns: int) -> Dialect:
        return dataclasses.replace(self, columns=columns)

    def plain(self, text: str) -> str:
        """Lines of numbers, parted by spaces and with decimal points. An empty cell of the table is nan."""
        if "#" in text:
            text = _COMMENT.sub("", text)
        if self.columns == 1 and '""' in text:
            text = re.sub(r'(?m)^""$', "nan", text)  # as pandas writes it
        if self.delimiter == "," and '"' in text:
            text = _unquote_commas(text)
        text = typed_plainly(text)
        if self.decimal_comma:
            text = text.replace(".", "·").replace(",", ".")  # a point would part thousands, so it must not parse
        mark = self.delimiter
        if mark == " ":
            return text
        edged = f"\n{text}\n"
        if any(sign in edged for sign in (mark + mark, "\n" + mark, mark + "\n", " ")):
            return "\n".join(map(self._filled, text.split("\n")))
        return text.replace(mark, " ")

    def _filled(self, line: str) -> str:
        if self.delimiter == "\t" and len(line.split()) >= self.columns > 0:
            return line  # more tabs may only line the columns up
        cells = [cell.strip() for cell in line.split(self.delimiter)]
        if not any(cells) and not self.is_empty_row(line):
            return ""
        kept = self.columns if len(cells) >= self.columns else 0
        while len(cells) > kept and not cells[-1]:
            cells.pop()
        return " ".join(cell or "nan" for cell in cells)

    def is_empty_row(self, line: str) -> bool:
        """Whether this is a profile of empty cells. In a narrow table such lines only space the others."""
        wide = self.delimiter != " " and line.count(self.delimiter) + 1 >= self.columns >= MIN_BINS
        return wide and not line.strip(self.delimiter + ' "')

    def count_cells(self, line: str) -> int:
        """Empty ones too."""
        if self.delimiter == " ":
            return len(self.plain(line).split())
        text = _COMMENT.sub("", line)
        return (_unquote_commas(text) if self.delimiter == "," else text).count(self.delimiter) + 1

    def words(self, note: str) -> list[str]:
        """The words of a line that is not all numbers."""
        note = re.sub(r"(?<=\d),(?=\d)", ".", note) if self.delimiter != "," else _unquote_commas(note)
        return re.sub('[,;"]', " ", note).split()

    def parse(self, text: str) -> NDArray[np.float64]:
        """(line, column) values of the lines that are not blank. Raises ValueError."""
        plain = self.plain(text)
        if not plain or plain.isspace():
            return np.empty((0, self.columns))
        values = np.loadtxt(plain.split("\n"), comments=None, ndmin=2)
        if values.shape[1] != self.columns:
            raise ValueError
        return values

    def fault(self, line: str) -> str | None:
        """What is wrong with a line, if anything."""
        words = self.plain(line).split()
        if wrong := next((word for word in words if not is_number(word)), None):
            if "·" in wrong or "," in wrong:
                return "mixes points and commas in its numbers; save them with no thousands separators"
            return f"holds something other than numbers ({line.strip()[:40]!r}); mend it, or start it with #"
        if words and len(words) != self.columns:
            return f"has {len(words)} numbers where the first has {self.columns}; mend it, or copy the file again"
        return None


def _unquote_commas(text: str) -> str:
    """Where commas part the cells, one inside quotes marks decimals."""
    return re.sub(r'"[^"\n]*"', lambda cell: cell[0].replace(",", "."), text)


def find_dialect(name: str, lines: list[str]) -> Dialect:
    """The dialect of some lines of numbers, unless they could be read in two ways."""
    text = _COMMENT.sub("", "\n".join(lines))
    if ";" in text:
        return _unless_thousands(name, text, Dialect(";", "," in text))
    # Two tabs in a row may hold an empty cell, unless tabs also indent the lines or spaces part other cells.
    lines = text.split("\n")
    tabbed = "\t" in text and not re.search(r"[^\s\"] +[^\s\"]", text)
    ragged = sum(bool(re.search(r"^\s*\t|\t\s*\t\s*\S", line)) for line in lines) == len(lines)
    space = "\t" if tabbed and not ragged else " "
    if "," not in text:
        return Dialect(space, False)
    if re.search(r'"\s*,\s*"|",|,"', text):
        return Dialect(",", False)
    if re.search(r"[^\s,][^\S\n]+[^\s,]", text):
        return _unless_thousands(name, text, Dialect(space, True))
    cells = [line.replace('"', "").strip().split(",") for line in text.split("\n") if line.strip(" \t,")]
    if "." in text or max(map(len, cells)) > 2 or re.search(r",[-+\s]|,$", text):
        return Dialect(",", False)
    firsts = [cell[0] for cell in cells[:16]]
    if firsts in ([str(number) for number in range(start, start + 16)] for start in (0, 1)):
        return Dialect(",", False)  # bin numbers
    if '"' in text or any(re.match(r"0\d", cell[-1]) or cell[0] == "-0" for cell in cells):
        return Dialect(" ", True)  # no whole number is written so
    raise InputError(
        f"{name}: {lines[0].strip()[:40]!r} could be two numbers or one with a decimal comma; "
        "save it with decimal points."
    )


def _unless_thousands(name: str, text: str, dialect: Dialect) -> Dialect:
    """Refuse whole numbers among which commas may part thousands."""
    words = [word for line in text.split("\n") for word in line.replace(";", " ").split()[1:]]
    grouped = [word for word in words if "," in word]
    if 0 < len(grouped) < len(words) and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", word) for word in grouped):
        raise InputError(
            f"{name}: the comma in {grouped[0]!r} could mark decimals or thousands; save it with no thousands "
            "separators, and with decimal points."
        )
    return dialect
