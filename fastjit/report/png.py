"""A PNG file of palette colours, written directly, since an imaging library is slow to import."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS = 8
_FROM_PALETTE = 3  # the colour type
_COMPRESSION = 4  # higher levels take much longer, and gain little on noise


def palette_png(pixels: NDArray[np.uint8], palette: bytes) -> bytes:
    """(row, column) indices, top row first, into a palette of three bytes a colour."""
    height, width = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, _BITS, _FROM_PALETTE, 0, 0, 0)
    lines = np.pad(pixels, ((0, 0), (1, 0)))  # each starts with its filter, and 0 is none
    chunks = [
        _chunk(b"IHDR", header),
        _chunk(b"PLTE", palette),
        _chunk(b"IDAT", zlib.compress(lines.tobytes(), _COMPRESSION)),
        _chunk(b"IEND", b""),
    ]
    return _SIGNATURE + b"".join(chunks)


def _chunk(kind: bytes, content: bytes) -> bytes:
    size = struct.pack(">I", len(content))
    checksum = struct.pack(">I", zlib.crc32(kind + content))
    return size + kind + content + checksum
