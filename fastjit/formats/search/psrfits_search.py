"""Search-mode PSRFITS."""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.fits import Cards, Column, Table
from fastjit.formats.archives.psrfits_file import describe, read_frequencies, read_history, read_units
from fastjit.formats.archives.psrfits_times import read_start
from fastjit.formats.core.cube import Shape, cut, length, within
from fastjit.formats.core.files import open_input
from fastjit.formats.search.packing import BITS, Packing, Sign, value_type
from fastjit.formats.search.series import Series, Stretch
from fastjit.limits import check_channels

#: How a POL_TYPE starts that tells what four products are.
_POLARISATIONS = ("AABB", "XXYY", "LLRR", "RRLL", "IQUV", "STOKE", "INTEN", "AA+BB")


@dataclass(frozen=True, kw_only=True)
class RowStretch(Stretch):
    """Samples in rows of a table, each with scales and weights of its own."""

    table: Table
    row_samples: int
    zero: float

    def stored(self, packing: Packing, samples: slice, channels: slice) -> NDArray[Any]:
        with open_input(self.path) as file:
            parts = cut(self._in_file(samples), self.row_samples)
            return np.concatenate([self._read_part(file, packing, part, channels).copy() for part in parts])

    def read(self, packing: Packing, samples: slice, channels: slice, out: NDArray[np.float32]) -> None:
        wanted = self._in_file(samples)
        out[...] = 0
        with open_input(self.path) as file:
            for part in cut(wanted, self.row_samples):
                row = part.start // self.row_samples
                columns = self.table.read(file, ["DAT_WTS", "DAT_OFFS", "DAT_SCL"], slice(row, row + 1))
                scale = _by_product(columns.get("DAT_SCL", 1), packing)[:, channels]
                offset = _by_product(columns.get("DAT_OFFS", 0), packing)[:, channels]
                weight = _by_product(columns.get("DAT_WTS", 1), packing)[0, channels]
                raw = self._read_part(file, packing, part, channels)
                target = out[within(part, wanted)]
                for product in range(len(packing.summed)):
                    target += raw[:, product] * scale[product]
                target += np.where(weight > 0, (offset - self.zero * scale).sum(axis=0), np.nan)

    def weights(self, samples: NDArray[np.int64], channels: NDArray[np.int64]) -> NDArray[Any]:
        rows = (samples - self.start + self.first) // self.row_samples
        with open_input(self.path) as file:
            stored = self.table.read(file, ["DAT_WTS"], slice(int(rows.min()), int(rows.max()) + 1))
        return stored["DAT_WTS"][rows - rows.min(), channels] if stored else np.ones(len(samples))

    def _read_part(self, file: IO[bytes], packing: Packing, part: slice, channels: slice) -> NDArray[Any]:
        """Samples of the file that lie in one row."""
        row, first = divmod(part.start, self.row_samples)
        return packing.read(
            file, self.offset + row * self.table.row_bytes, slice(first, first + length(part)), channels
        )


def _by_product(values: ArrayLike, packing: Packing) -> NDArray[np.float32]:
    """(summed product, channel), from a row's values for every product, for all products at once, or from one value."""
    given = np.asarray(values, np.float32)
    if given.ndim:
        given = given.reshape(-1, packing.channels)
    return np.broadcast_to(given, (packing.products, packing.channels))[packing.summed.start : packing.summed.stop]


def open_search_psrfits(path: Path) -> Series:
    with open_input(path) as file:
        units = read_units(file)
        primary = units["PRIMARY"][0]
        subint, table = units["SUBINT"]
        try:
            products, channels, bits, row_samples = (subint.count(key) for key in ("NPOL", "NCHAN", "NBITS", "NSBLK"))
        except ValueError as error:
            raise InputError(f"{path}: {error} in its SUBINT header; write it again.") from None
        check_channels(str(path), channels, 1, products)
        _check_columns(path, table, products, channels, bits, row_samples)
        history = read_history(file, units)
        frequency = read_frequencies(file, table, channels, primary, subint, history)
        header = describe(primary, subint, history, Shape(table.rows, products, channels, 1), frequency)
        sample_time = subint.number("TBIN") or 0.0
        numbers = _row_numbers(file, subint, table, row_samples * sample_time)
        day, seconds = read_start(file, primary)

    dtype, sign = _value_type(table.columns["DATA"], bits, subint.number("SIGNINT") == 1)
    packing = Packing(channels, products, range(header.intensity_products), bits, dtype, sign, highest_first=True)
    stretches = _stretches(path, subint, table, numbers, row_samples)
    names_products = (subint.text("POL_TYPE") or "").upper().startswith(_POLARISATIONS)
    # CHAN_DM was taken out within the channels, not between them.
    dm = header.dm or primary.number("CHAN_DM") or None
    header = dataclasses.replace(header, dm=dm, dm_removed=0.0, gate=1.0, polarisation="INTEN")
    return Series(
        str(path),
        header,
        frequency,
        packing,
        sample_time,
        day,
        seconds,
        stretches,
        _doubts(primary, subint, table),
        products_known=products <= 2 or names_products,
        dedispersed_to_centre=True,  # as by `digifits -K`
    )


def _doubts(primary: Cards, subint: Cards, table: Table) -> tuple[str, ...]:
    """A remark on whatever the reading needs and has had to do without."""
    lacking = [name for name in ("DAT_FREQ", "DAT_WTS", "DAT_OFFS", "DAT_SCL") if name not in table.columns]
    lacking += [key for key in ("STT_IMJD", "STT_SMJD", "STT_OFFS") if primary.number(key) is None]
    for key in ("DM", "ZERO_OFF", "SIGNINT", "NSUBOFFS", "NSTOT"):  # these may be unset, but not garbled
        if subint.text(key) is not None and subint.number(key) is None:
            lacking.append(key)
    return (f"The file has no usable {', '.join(lacking)}, so defaults stand in.",) if lacking else ()


def _value_type(data: Column, bits: int, signed: bool) -> tuple[np.dtype[Any], Sign]:
    if data.dtype.itemsize > 1 and 8 * data.dtype.itemsize == bits:
        # FITS has only signed integers of this size, but some writers put unsigned ones there.
        return data.dtype, Sign.STATED if signed or data.zero else Sign.ASSUMED
    if bits >= 16:
        # FITS does not say what wide values in a column of bytes are. PRESTO takes them as the machine has them.
        return value_type(bits, True, "<"), Sign.STATED if signed else Sign.DISPUTED
    if data.zero:
        return value_type(bits, False, ">"), Sign.STATED  # TZERO makes them signed
    return value_type(bits, signed, ">"), Sign.STATED if signed else Sign.ASSUMED


def _stretches(path: Path, subint: Cards, table: Table, numbers: NDArray[np.int64], row_samples: int) -> list[Stretch]:
    """A stretch for each run of consecutive rows."""
    data = table.columns["DATA"]
    padding = table.rows * row_samples - int(subint.number("NSTOT") or 0)
    breaks = np.flatnonzero(np.diff(numbers) > 1) + 1
    stretches: list[Stretch] = []
    for first, stop in itertools.pairwise([0, *breaks.tolist(), table.rows]):
        unfilled = padding if stop == table.rows and 0 < padding < row_samples else 0
        stretch = RowStretch(
            start=int(numbers[first]) * row_samples,
            stop=int(numbers[stop - 1] + 1) * row_samples - unfilled,
            path=str(path.absolute()),
            offset=table.start + data.offset,
            first=first * row_samples,
            table=table,
            row_samples=row_samples,
            zero=abs(subint.number("ZERO_OFF") or 0.0) - data.zero,
        )
        stretches.append(stretch)
    return stretches


def _check_columns(path: Path, table: Table, products: int, channels: int, bits: int, row_samples: int) -> None:
    if not table.rows:
        raise InputError(f"{path}: its SUBINT table has no rows; check how it was written.")
    data = table.columns.get("DATA")
    needed_bytes = -(-row_samples * products * channels * bits // 8)
    if bits not in BITS or not needed_bytes or not data or data.stop - data.offset != needed_bytes:
        raise InputError(
            f"{path}: its DATA column does not hold what NSBLK {row_samples}, NPOL {products}, NCHAN {channels} and "
            f"NBITS {bits} call for; write it again."
        )
    for name, counts in (
        ("DATA", [data.count]),
        ("DAT_FREQ", [0, channels]),
        ("DAT_WTS", [0, channels]),
        ("DAT_OFFS", [channels, channels * products]),
        ("DAT_SCL", [channels, channels * products]),
    ):
        column = table.columns.get(name)
        if column and (column.count not in counts or column.dtype.kind not in "iuf"):
            raise InputError(f"{path}: its {name} column does not fit NPOL {products} and NCHAN {channels}; mend it.")


def _row_numbers(file: IO[bytes], subint: Cards, table: Table, duration: float) -> NDArray[np.int64]:
    """Each row's place after the start of the observation. OFFS_SUB, its middle, shows any that were dropped."""
    earlier = int(np.clip(subint.number("NSUBOFFS") or 0, 0, 1e9))
    offsets = table.read(file, ["OFFS_SUB"]).get("OFFS_SUB")
    if offsets is not None and offsets.dtype.kind == "f" and duration > 0:
        with np.errstate(all="ignore"):
            places = offsets[:, 0] / duration - 0.5
            steps = places - places[0]
            if abs(places).max() < 1e9 and abs(steps - np.rint(steps)).max() < 0.1 and (np.diff(steps) > 0.5).all():
                return max(earlier, int(np.floor(places[0] + 0.25))) + np.rint(steps).astype(np.int64)
    return earlier + np.arange(table.rows)
