"""How the values of search-mode data lie in their bytes."""

import enum
import functools
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.cube import length, reused_buffer
from fastjit.formats.core.files import read_into

BITS = (1, 2, 4, 8, 16, 32)  # the sizes that a value can have; 32 bits are a float


class Sign(enum.Enum):
    """How surely a header tells whether its integers are signed."""

    STATED = enum.auto()
    ASSUMED = enum.auto()  # it is silent, or holds what writers leave there by default
    DISPUTED = enum.auto()  # programs read the same header in opposite ways


@dataclass(frozen=True)
class Packing:
    """Channels vary fastest, then polarisation products, then time."""

    channels: int
    products: int
    summed: range  # the products that make total intensity
    bits: int
    dtype: np.dtype[Any]  # of a value, or of a byte if it holds several
    sign: Sign = Sign.STATED
    highest_first: bool = False  # the order of the values in a byte

    @property
    def sample_bits(self) -> int:
        return self.channels * self.products * self.bits

    def read(self, file: IO[bytes], offset: int, samples: slice, channels: slice) -> NDArray[Any]:
        """(sample, summed product, channel) values of the data that start at byte `offset`.

        They are valid until this thread reads again.
        """
        first_bit = samples.start * self.sample_bits
        stop_bit = samples.stop * self.sample_bits
        raw = reused_buffer("packed", (-(-stop_bit // 8) - first_bit // 8,), np.uint8)
        read_into(file, offset + first_bit // 8, raw)
        shape = length(samples), self.products, -1
        products = slice(self.summed.start, self.summed.stop)
        if self.bits >= 8:
            return raw.view(self.dtype).reshape(shape)[:, products, channels]

        per_byte = 8 // self.bits
        if self.channels % per_byte:  # samples do not start on a byte
            first = first_bit % 8 // self.bits
            count = (stop_bit - first_bit) // self.bits
            return self._unpack(raw)[first : first + count].reshape(shape)[:, products, channels]
        wanted_bytes = slice(channels.start // per_byte, -(-channels.stop // per_byte))
        values = self._unpack(raw.reshape(shape)[:, products, wanted_bytes])
        first = channels.start % per_byte
        return values[..., first : first + length(channels)]

    def _unpack(self, packed: NDArray[np.uint8]) -> NDArray[np.int8]:
        return _byte_table(self.bits, self.dtype.kind == "i", self.highest_first).take(packed).view(np.int8)


def value_type(bits: int, signed: bool, byte_order: str) -> np.dtype[Any]:
    """The `dtype` of a packing. The byte order is < or >."""
    if bits == 32:
        return np.dtype(f"{byte_order}f4")
    return np.dtype(f"{byte_order}{'i' if signed else 'u'}{max(bits // 8, 1)}")


@functools.cache
def _byte_table(bits: int, signed: bool, highest_first: bool) -> NDArray[Any]:
    """For each byte, the int8 values that it holds, joined in one integer."""
    shifts = np.arange(0, 8, bits)
    values = np.arange(256)[:, None] >> (shifts[::-1] if highest_first else shifts) & (2**bits - 1)
    if signed and bits > 1:
        values -= 2**bits * (values >= 2 ** (bits - 1))
    return values.astype(np.int8).view(f"i{len(shifts)}")[:, 0]
