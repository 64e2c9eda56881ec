"""Checking a header's sign and byte order against the data.

Noise moves little from one sample to the next. Read in the wrong byte order it moves by the whole range, and read
with the wrong sign it jumps from one end of the range to the other.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.search.packing import Packing, Sign, value_type
from fastjit.formats.search.series import Series

#: No power is given in units that put it outside 2^±100, but a fifth of random bytes are such floats.
_WILD_EXPONENT = 100
_MANY_WILD = 0.05
#: Noise changes by about an octave from one float to the next.
_MOST_OCTAVES = 4
#: Steps over so many times the mean are pulses or interference, which may truly cross most of the range.
_NOISE_STEP = 3
#: To overrule a header, the other sign needs so many times the votes, and some more that chance could not give.
_MAJORITY = 3
_FEWEST_VOTES = 8


def check_value_type(series: Series) -> Series:
    """The series with the byte order and the sign that its data call for, and a remark on each choice."""
    if series.packing.bits == 1:
        return series
    before, after = _neighbours(series)
    if not before.size:
        return series
    if _is_swapped(series.packing, before, after):
        dtype = series.packing.dtype.newbyteorder()
        order = "little" if dtype.str[0] == "<" else "big"
        series = _read_as(series, dtype).remarking(f"The samples make sense only as {order}-endian, and are read so.")
        before = before.byteswap()
        after = after.byteswap()
    if series.packing.dtype.kind == "f":
        return series
    return _check_sign(series, before, after)


def _read_as(series: Series, dtype: np.dtype[Any]) -> Series:
    return dataclasses.replace(series, packing=dataclasses.replace(series.packing, dtype=dtype))


def _neighbours(series: Series) -> tuple[NDArray[Any], NDArray[Any]]:
    """The bits of some values of the first product as unsigned integers, and those of the samples that follow them."""
    dtype = series.packing.dtype
    unsigned = np.dtype(f"u{dtype.itemsize}")
    packing = dataclasses.replace(series.packing, dtype=unsigned.newbyteorder(dtype.byteorder), summed=range(1))
    runs = [
        stretch.stored(packing, samples, channels).astype(unsigned) for stretch, samples, channels in series.excerpts()
    ]
    before = np.concatenate([run[:-1].ravel() for run in runs])
    after = np.concatenate([run[1:].ravel() for run in runs])
    return before, after


def _is_swapped(packing: Packing, before: NDArray[Any], after: NDArray[Any]) -> bool:
    if packing.bits == 32:
        return _wild_share(before) > _MANY_WILD and _are_ordinary_floats(before.byteswap(), after.byteswap())
    if packing.bits != 16:
        return False
    if packing.sign is not Sign.DISPUTED and not (before & 255).any():
        return False  # 8-bit data that were scaled up
    gain = _step_bits(before, after) - _step_bits(before.byteswap(), after.byteswap())
    return gain > 0.5 + 10 / math.sqrt(before.size)  # half a bit, and five times what chance gives


def _exponents(floats: NDArray[np.uint32]) -> NDArray[np.int16]:
    return (floats >> 23 & 255).astype(np.int16) - 127


def _wild_share(floats: NDArray[np.uint32]) -> float:
    """Of the floats that are not zero."""
    wild = (abs(_exponents(floats)) > _WILD_EXPONENT) & (floats != 0)
    return int(np.count_nonzero(wild)) / max(int(np.count_nonzero(floats)), 1)


def _are_ordinary_floats(before: NDArray[np.uint32], after: NDArray[np.uint32]) -> bool:
    octaves = np.median(abs(_exponents(after) - _exponents(before)))
    return bool(_wild_share(before) < _MANY_WILD / 10 and octaves <= _MOST_OCTAVES)


def _step_bits(before: NDArray[np.uint16], after: NDArray[np.uint16]) -> float:
    """The mean number of bits in a step. Steps wrap round, so the sign does not matter."""
    steps = (after - before).view(np.int16).astype(np.float32)
    return float(np.log2(1 + abs(steps)).mean())


def _check_sign(series: Series, before: NDArray[Any], after: NDArray[Any]) -> Series:
    packing = series.packing
    for_signed, for_unsigned = _count_votes(packing.bits, before, after)
    if packing.sign is Sign.DISPUTED:
        if for_signed or for_unsigned:
            signed = for_unsigned - for_signed <= 4 * math.sqrt(2 * for_signed)  # unless 4 σ say otherwise
        else:  # pulses rise, so choose the reading that leaves them room
            signed = bool(before.min() >= 2 ** (packing.bits - 1))
        remark = f"Programs differ on the sign of such samples; judged by their values, these are {_word(signed)}."
        return _with_sign(series, signed).remarking(remark)

    signed = packing.dtype.kind == "i"
    own, other = (for_signed, for_unsigned) if signed else (for_unsigned, for_signed)
    if packing.bits == 2 or other <= _MAJORITY * own + _FEWEST_VOTES:  # four levels are too few to overrule a header
        return series
    wrapping = f"As {_word(signed)} integers the samples wrap round"
    if packing.sign is Sign.STATED:
        return series.remarking(f"{wrapping}, yet the header says that they are; if they are not, mend it.")
    return _with_sign(series, not signed).remarking(f"{wrapping}, so they are read as {_word(not signed)}.")


def _count_votes(bits: int, before: NDArray[Any], after: NDArray[Any]) -> tuple[int, int]:
    """How many steps are of the size of the noise only if the values are signed, and how many only if they are not."""
    levels = 2**bits
    half = levels // 2
    steps = abs(after.astype(np.int32) - before)
    shortest = np.minimum(steps, levels - steps)
    usual = shortest.sum() / max(np.count_nonzero(shortest), 1)
    telling = ((before ^ after) >= half) & (shortest <= _NOISE_STEP * usual)
    for_signed = telling & (steps > half)
    if bits > 2:  # unsigned samples that drop out or saturate would pass for 0 and −1
        for_signed &= (np.minimum(before, after) > 0) & (np.maximum(before, after) < levels - 1)
    return int(np.count_nonzero(for_signed)), int(np.count_nonzero(telling & (steps < half)))


def _with_sign(series: Series, signed: bool) -> Series:
    dtype = series.packing.dtype
    return _read_as(series, value_type(series.packing.bits, signed, dtype.str[0]))


def _word(signed: bool) -> str:
    return "signed" if signed else "unsigned"
