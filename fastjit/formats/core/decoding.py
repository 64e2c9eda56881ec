"""Text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a code page, with any line ends."""

import codecs
import re
import stat
from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input
from fastjit.limits import MAX_SMALL_TEXT_BYTES

#: So many bytes from the start of a file tell its encoding.
HEAD_BYTES = 4096

_MARKS = {  # the mark of UTF-32 begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_head(path: Path) -> bytes:
    try:
        if stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(f"{path}: it is a pipe, which can be read only once; save it to a file.")
    except OSError:
        pass  # opening it will say why
    with open_input(path) as file:
        return file.read(HEAD_BYTES)


def find_encoding(head: bytes) -> tuple[str, int] | None:
    """The encoding of a file that starts so, and the length of its byte-order mark; None if it is not text."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            candidates, start = [encoding], len(mark)
            break
    else:
        candidates, start = ["utf-8", "utf-16-le", "utf-16-be"], 0
    for encoding in candidates:
        text = decode(head[start:], encoding)
        # Almost any bytes are UTF-16 for something, so without a mark it must be mostly ASCII.
        plausible = start or encoding == "utf-8" or 2 * len(text.encode("ascii", "ignore")) > len(text)
        if plausible and not _CONTROL.search(text):
            return encoding, start
    return None


def decode(content: bytes, encoding: str) -> str:
    """Text whose lines end in \\n. What is not UTF-8 is taken for Windows-1252, which can only mistake letters."""
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")  # marks of joined files, and the end of a DOS file


def read_text(path: Path) -> str:
    """The whole of a small text file, with lines that end in \\n."""
    with open_input(path) as file:
        content = b""
        while len(content) <= MAX_SMALL_TEXT_BYTES and (more := file.read(2**20)):
            content += more
    if (found := find_encoding(content[:HEAD_BYTES])) is None:
        raise InputError(f"{path}: it is not a text file; check the path, or save it as plain text.")
    if len(content) > MAX_SMALL_TEXT_BYTES:
        raise InputError(f"{path}: it is over {MAX_SMALL_TEXT_BYTES >> 20} MB, far more than expected; check the path.")
    text = decode(content[found[1] :], found[0])
    if _CONTROL.search(text):
        raise InputError(f"{path}: it holds binary data among its text; copy it again, or save it as plain text.")
    if not text.strip():
        raise InputError(f"{path}: the file is empty; copy or write it again.")
    return text
