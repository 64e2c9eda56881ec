"""Ranges and lists of rows or channels, as users write them: counted from 0, and with a range's end left out."""

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.wording import counted

#: "A:B", (A, B), a slice or a range.
IndexRange = str | slice | Sequence[int | None]
#: Text such as "3,7,20:40"; an index, a slice or a range; a list of any of those; or a boolean mask.
IndexList = str | int | slice | Iterable[Any]

_INDEX = re.compile(r"\d{1,18}", re.ASCII)
_RANGE = re.compile(r"(\d{0,18}):(\d{0,18})", re.ASCII)
_QUOTED_LETTERS = 40  # of a wrong entry, which may be a whole array


@dataclass(frozen=True)
class IndexOption:
    """An option that picks among the rows or the channels of an input."""

    input_name: str
    flag: str
    noun: str  # row or channel
    size: int

    def one_range(self, given: IndexRange) -> slice:
        """A range that is not empty. Either end may be left out."""
        if isinstance(given, str) and (ends := _RANGE.fullmatch(given.strip())):
            return self._between(*_ends_of(ends))
        if isinstance(given, slice | range):
            if given.step in (None, 1):
                return self._between(given.start, given.stop)
        elif isinstance(given, list | tuple | np.ndarray) and np.shape(np.array(given, object)) == (2,):
            return self._between(*given)
        raise self._error(given, "give one range A:B, such as 100:500")

    def mask(self, given: IndexList) -> NDArray[np.bool_]:
        """(size,): whether each is in a list."""
        entries = list(_entries(given))
        if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
            if len(entries) != self.size:
                raise self._outside(f"a mask of {len(entries)}", "give one value for each, or a list of indices")
            return np.array(entries)
        mask = np.zeros(self.size, bool)
        for entry in entries:
            mask[self._place(entry)] = True
        return mask

    def _place(self, entry: Any) -> int | slice:
        if isinstance(entry, str):
            if ends := _RANGE.fullmatch(entry):
                return self._between(*_ends_of(ends))
            if _INDEX.fullmatch(entry):
                entry = int(entry)
        if isinstance(entry, slice | range):
            if entry.step is not None and self._whole(entry.step) < 1:
                raise self._error(entry, "give a step of 1 or more")
            span = self._between(entry.start, entry.stop)
            return slice(span.start, span.stop, entry.step and int(entry.step))
        index = self._whole(entry)
        if not 0 <= index < self.size:
            raise self._outside(str(index), f"give 0 to {self.size - 1}")
        return index

    def _between(self, first: Any, last: Any) -> slice:
        start = 0 if first is None else self._whole(first)
        stop = self.size if last is None else self._whole(last)
        if not (0 <= start < self.size and 0 <= stop <= self.size):
            raise self._outside(f"{start}:{'' if last is None else stop}", f"give a range within 0:{self.size}")
        if stop <= start:
            raise self._error(f"{start}:{stop}", "it is empty, since A:B runs from A up to B and leaves B out")
        return slice(start, stop)

    def _whole(self, entry: Any) -> int:
        is_number = isinstance(entry, numbers.Real) and not isinstance(entry, bool)
        if not is_number or entry % 1 != 0:
            raise self._error(entry, f"give {self.noun}s counted from 0, and ranges, as in 3,7,20:40")
        return int(entry)

    def _outside(self, entry: str, advice: str) -> InputError:
        held = counted(self.size, self.noun)
        return InputError(f"{self.input_name}: it has {held}, so {self.flag} cannot take {entry}; {advice}.")

    def _error(self, entry: Any, advice: str) -> InputError:
        return InputError(f"{self.input_name}: {self.flag} cannot take '{str(entry)[:_QUOTED_LETTERS]}'; {advice}.")


def list_text(mask: NDArray[np.bool_]) -> str:
    """What `IndexOption.mask` reads back, such as 3,7,20:40."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    runs = edges.reshape(-1, 2).tolist()
    return ",".join(str(start) if stop == start + 1 else f"{start}:{stop}" for start, stop in runs)


def _ends_of(match: re.Match[str]) -> list[int | None]:
    return [int(end) if end else None for end in match.groups()]


def _entries(given: Any) -> Iterator[Any]:
    """The words, numbers and ranges in text, or in lists of any depth."""
    if isinstance(given, str):
        yield from given.replace(",", " ").split()
    elif isinstance(given, range):
        yield from [given] if given else []
    elif hasattr(given, "__array__"):
        yield from np.ravel(given).tolist()
    elif isinstance(given, Iterable):
        for part in given:
            yield from _entries(part)
    else:
        yield given
