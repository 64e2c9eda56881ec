"""Search-mode PSRFITS."""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.fits import Cards, Table
from fastjit.formats.archives.psrfits_file import describe, read_frequencies, read_history, read_units
from fastjit.formats.archives.psrfits_times import read_start
from fastjit.formats.core.cube import Shape, cut, within
from fastjit.formats.core.files import open_input
from fastjit.formats.search.series import Packing, Series, Stretch
from fastjit.limits import check_channels


@dataclass(frozen=True, kw_only=True)
class RowStretch(Stretch):
    """Samples in rows of a table, each with scales and weights of its own."""

    table: Table
    row_samples: int
    zero: float

    def read(self, packing: Packing, samples: slice, channels: slice, out: NDArray[np.float32]) -> None:
        wanted = self._in_file(samples)
        out[...] = 0
        with open_input(self.path) as file:
            for part in cut(wanted, self.row_samples):
                row, target = part.start // self.row_samples, out[within(part, wanted)]
                inside = within(part, slice(row * self.row_samples, None))
                raw = packing.read(file, self.offset + row * self.table.row_bytes, inside, channels)
                stored = self.table.read(file, ["DAT_WTS", "DAT_OFFS", "DAT_SCL"], slice(row, row + 1))
                scale, offset, weight = (
                    np.broadcast_to(
                        np.asarray(stored.get(name, np.full(packing.channels, default)), np.float32).reshape(
                            -1, packing.channels
                        ),
                        (packing.products, packing.channels),
                    )[: packing.summed, channels]
                    for name, default in (("DAT_SCL", 1), ("DAT_OFFS", 0), ("DAT_WTS", 1))
                )
                for product in range(packing.summed):
                    target += raw[:, product] * scale[product]
                target += np.where(weight[0] > 0, (offset - self.zero * scale).sum(axis=0), np.nan)

    def weights(self, samples: NDArray[np.int64], channels: NDArray[np.int64]) -> NDArray[Any]:
        rows = (samples - self.start + self.first) // self.row_samples
        with open_input(self.path) as file:
            stored = self.table.read(file, ["DAT_WTS"], slice(int(rows.min()), int(rows.max()) + 1))
        return stored["DAT_WTS"][rows - rows.min(), channels] if stored else np.ones(len(samples))


def open_search_psrfits(path: Path) -> Series:
    with open_input(path) as file:
        units = read_units(file)
        primary, (subint, table) = units["PRIMARY"][0], units["SUBINT"]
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

    data, signed = table.columns["DATA"], subint.number("SIGNINT") == 1
    dtype = data.dtype
    if 8 * dtype.itemsize != bits or dtype.kind == "u":  # a column of bytes, whatever they hold
        dtype = np.dtype(f">{'f' if bits == 32 else 'i' if signed else 'u'}{max(bits // 8, 1)}")
    packing = Packing(channels, products, header.intensity_products, bits, dtype, highest_first=True)
    padding = table.rows * row_samples - int(subint.number("NSTOT") or 0)
    stretches: list[Stretch] = [
        RowStretch(
            start=int(numbers[first]) * row_samples,
            stop=int(numbers[stop - 1] + 1) * row_samples
            - padding * (stop == table.rows and 0 < padding < row_samples),
            path=str(path.absolute()),
            offset=table.start + data.offset,
            first=first * row_samples,
            table=table,
            row_samples=row_samples,
            zero=abs(subint.number("ZERO_OFF") or 0.0) - data.zero,
        )
        for first, stop in itertools.pairwise([0, *(np.flatnonzero(np.diff(numbers) > 1) + 1).tolist(), table.rows])
    ]
    # CHAN_DM was taken out within the channels, not between them.
    dm = header.dm or primary.number("CHAN_DM") or None
    header = dataclasses.replace(header, dm=dm, dm_removed=0.0, gate=1.0, polarisation="INTEN")
    return Series(str(path), header, frequency, packing, sample_time, day, seconds, stretches)


def _check_columns(path: Path, table: Table, products: int, channels: int, bits: int, row_samples: int) -> None:
    if not table.rows:
        raise InputError(f"{path}: its SUBINT table has no rows; check how it was written.")
    data, needed = table.columns.get("DATA"), row_samples * products * channels * bits
    if bits not in (1, 2, 4, 8, 16, 32) or not needed or not data or data.stop - data.offset != -(-needed // 8):
        raise InputError(
            f"{path}: its DATA column does not hold what NSBLK {row_samples}, NPOL {products}, NCHAN {channels} and "
            f"NBITS {bits} call for; write it again."
        )
    for name in ("DATA", "DAT_FREQ", "DAT_WTS", "DAT_OFFS", "DAT_SCL"):
        counts = data.count if name == "DATA" else channels, channels * products * (name in ("DAT_OFFS", "DAT_SCL"))
        if (column := table.columns.get(name)) and (column.count not in counts or column.dtype.kind not in "iuf"):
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
