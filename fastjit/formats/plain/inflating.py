"""Reading any range of a compressed member of a zip file, without holding all of it."""

import bisect
import functools
import io
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input

_STEP = 2**18
_MOST_MARKS = 1024  # each holds about 40 kB


@dataclass(frozen=True)
class Member:
    path: Path
    version: str  # changes when the file does
    offset: int
    size: int  # once inflated
    checksum: int
    deflated: bool


class Inflating(io.RawIOBase):
    """The member as a file. Seeking goes back to the nearest place at which the decompressor's state was saved."""

    def __init__(self, member: Member) -> None:
        self.name, self._marks, self._position = str(member.path), check_member(member), 0
        self._file = open_input(member.path)
        self._cursor = self._marks[0].copy()

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def tell(self) -> int:
        return self._position

    def seek(self, position: int, whence: int = 0) -> int:
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        mark = self._marks[bisect.bisect_right(self._marks, self._position, key=lambda mark: mark.produced) - 1]
        if not mark.produced <= self._cursor.produced <= self._position:
            self._cursor = mark.copy()
        while (skip := self._position - self._cursor.produced) and self._cursor.take(self._file, min(skip, _STEP)):
            pass
        content = self._cursor.take(self._file, min(len(buffer), _STEP))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


@dataclass
class _Cursor:
    inflater: Any  # None if the member is not compressed
    offset: int
    produced: int = 0

    def copy(self) -> "_Cursor":
        return _Cursor(self.inflater.copy(), self.offset, self.produced)

    def take(self, file: IO[bytes], most: int) -> bytes:
        """The next bytes; none only at the end."""
        while True:
            file.seek(self.offset)
            raw = file.read(most if self.inflater is None else 2**16)
            content = raw if self.inflater is None else self.inflater.decompress(raw, most)
            self.offset += len(raw) - (0 if self.inflater is None else len(self.inflater.unconsumed_tail))
            self.produced += len(content)
            if content or not raw or self.inflater.eof:
                return content


@functools.lru_cache(maxsize=2)
def check_member(member: Member) -> list[_Cursor]:
    """Read a member through, test its checksum, and give the saved states if it is compressed."""
    cursor = _Cursor(zlib.decompressobj(-zlib.MAX_WBITS) if member.deflated else None, member.offset)
    marks: list[_Cursor] = []
    checksum, spacing = 0, max(member.size // _MOST_MARKS, _STEP)
    with open_input(member.path) as file:
        try:
            while left := member.size - cursor.produced:
                if member.deflated and cursor.produced >= len(marks) * spacing:
                    marks.append(cursor.copy())
                if not (content := cursor.take(file, min(left, _STEP))):
                    break
                checksum = zlib.crc32(content, checksum)
        except zlib.error:
            pass
    if (cursor.produced, checksum) != (member.size, member.checksum):
        raise InputError(f"{member.path}: its array is damaged, and fails its checksum; copy or save it again.")
    return marks
