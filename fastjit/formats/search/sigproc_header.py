"""The header of a SIGPROC file: keys, each followed by a value whose size only the key tells."""

import difflib
import re
import struct
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input
from fastjit.limits import MAX_SIGPROC_HEADER_BYTES

_KEYS = {  # by their codes in `struct`; s is a length and then text
    "i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs nbeams ibeam nbins",
    "d": "tstart tsamp fch1 foff refdm period az_start za_start src_raj src_dej fchannel",
    "s": "source_name rawdatafile",
    "b": "signed",
    "q": "npuls",
    "": "HEADER_START HEADER_END FREQUENCY_START FREQUENCY_END",
}
_CODE_OF = {key: code for code, keys in _KEYS.items() for key in keys.split()}
#: Writers differ on the sizes of these integers.
_ANY_SIZE = ("nsamples", "npuls", "signed")
_KEY = re.compile(r"[A-Za-z][\w .-]{0,79}", re.ASCII)
_LONGEST_TEXT = 4096
_FIRST_READ = 2**14  # bytes; only a list of the channels' frequencies makes a header longer


@dataclass
class SigprocHeader:
    """The keys that fastjit uses, under their own names, with what their absence means."""

    byte_order: str  # < or >
    size: int = 0  # in bytes
    unknown_keys: list[str] = field(default_factory=list)

    source_name: str = ""
    telescope_id: int = 0
    data_type: int = 1
    barycentric: int = 0
    pulsarcentric: int = 0
    nbits: int | None = None
    signed: int = 0
    nsamples: int = 0
    nchans: int = 1
    nifs: int = 1
    tstart: float = 0.0  # MJD
    tsamp: float | None = None  # s
    fch1: float = 0.0  # MHz
    foff: float = 0.0
    fchannel: list[float] = field(default_factory=list)
    refdm: float = 0.0


_USED = {one.name for one in fields(SigprocHeader)} & _CODE_OF.keys()


def is_sigproc(head: bytes) -> bool:
    return head[:16] in (b"\x0c\0\0\0HEADER_START", b"\0\0\0\x0cHEADER_START")


def read_sigproc_header(path: Path) -> SigprocHeader:
    with open_input(path) as file:
        content = file.read(_FIRST_READ)
        if b"HEADER_END" not in content:
            content += file.read(MAX_SIGPROC_HEADER_BYTES - len(content))
    try:
        return _Reader(path, content).read()
    except struct.error:
        raise InputError(f"{path}: it is truncated, or its header has no end; copy it again.") from None


class _Reader:
    def __init__(self, path: Path, content: bytes) -> None:
        self._path = path
        self._content = content
        self._order = "<" if content[0] else ">"
        self._position = 0

    def read(self) -> SigprocHeader:
        header = SigprocHeader(self._order)
        found = set()
        while (key := self._take_key()) != "HEADER_END":
            found.add(key)
            if key not in _CODE_OF:
                header.unknown_keys.append(key)
                self._skip_value()
            elif key == "fchannel":
                header.fchannel.append(self._take("d"))
            elif _CODE_OF[key]:
                value = self._take(self._fitting_code(key) if key in _ANY_SIZE else _CODE_OF[key])
                if key in _USED:
                    setattr(header, key, value)
        header.size = self._position
        self._check_spelling(header.unknown_keys, _USED - found)
        return header

    def _take(self, code: str) -> Any:
        if code == "s":
            size = self._take("i")
            if not 0 <= size <= _LONGEST_TEXT:
                raise self._damaged(self._position - 4)
            return self._take(f"{size}s").decode("latin-1")
        (value,) = struct.unpack_from(self._order + code, self._content, self._position)
        self._position += struct.calcsize(self._order + code)
        return value

    def _take_key(self) -> str:
        start = self._position
        key = self._take("s")
        if not _KEY.fullmatch(key):
            raise self._damaged(start)
        return key

    def _text_at(self, position: int) -> str:
        """The short text that would start at a byte, if any."""
        size = int.from_bytes(self._content[position : position + 4], "little" if self._order == "<" else "big")
        return self._content[position + 4 : position + 4 + size].decode("latin-1") if size <= _LONGEST_TEXT else ""

    def _fitting_code(self, key: str) -> str:
        """The size of integer after which another key starts."""
        for code in (_CODE_OF[key], "b", "i", "q"):
            if _KEY.fullmatch(self._text_at(self._position + struct.calcsize(code))):
                return code
        return _CODE_OF[key]

    def _skip_value(self) -> None:
        """Pass a value of unknown type: a number of any usual size, or text. The next key shows where it ends."""
        text = self._text_at(self._position)
        sizes = [4 + len(text)] if text.isprintable() and text else []
        ends = [self._position + size for size in (0, 1, 2, 4, 8, *sizes)]
        known = [end for end in ends if self._text_at(end) in _CODE_OF]
        plausible = [end for end in ends[1:] if _KEY.fullmatch(self._text_at(end))]
        if not known + plausible:
            raise self._damaged(self._position)
        self._position = (known + plausible)[0]

    def _check_spelling(self, unknown: list[str], missing: set[str]) -> None:
        """A damaged key must not pass for an unknown one, and leave its default in force."""
        for key in unknown:
            alike = [one for one in missing if len(one) == len(key)]
            for meant in difflib.get_close_matches(key.lower(), alike, 1, cutoff=0.75):
                raise InputError(f"{self._path}: its header has the key {key!r} but no {meant!r}; mend it.")

    def _damaged(self, position: int) -> InputError:
        return InputError(f"{self._path}: its header is damaged at byte {position}; copy or write it again.")
