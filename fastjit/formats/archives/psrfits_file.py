"""The metadata of one fold-mode PSRFITS file, by the rules that PSRCHIVE follows."""

import dataclasses
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.damage import sound_rows
from fastjit.formats.archives.fits import Cards, Table, Units, read_headers
from fastjit.formats.archives.history import History, read_history
from fastjit.formats.archives.psrfits_times import read_rows
from fastjit.formats.core.cube import Shape
from fastjit.formats.core.files import open_input
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import check_period_and_dm
from fastjit.formats.core.sources import Source
from fastjit.formats.core.stamps import TEMPLATE
from fastjit.limits import check_channels


class PsrfitsFile(NamedTuple):
    path: Path
    source: Source
    table: Table
    shape: Shape
    header: Header
    rows: Rows  # not yet numbered
    frequency: NDArray[np.float64] | None
    dedispersed_later: bool  # than it was first written
    is_our_template: bool
    remarks: tuple[str, ...]


def read_units(file: IO[bytes]) -> Units:
    units = read_headers(file, last="SUBINT")
    if "SUBINT" not in units:
        raise InputError(f"{file.name}: this FITS file has no SUBINT table; it is truncated, or is not PSRFITS.")
    return units


def is_search_mode(units: Units) -> bool:
    return (units["PRIMARY"][0].text("OBS_MODE") or "").upper().startswith(("SEARCH", "SRCH"))


def scan_file(path: Path) -> PsrfitsFile:
    """Read everything but the samples, scales and weights."""
    source = Source.watched(path)
    with open_input(path) as file:
        units = read_units(file)
        if is_search_mode(units):
            raise InputError(f"{path}: it holds search-mode data, and the first file does not; give one kind.")
        primary = units["PRIMARY"][0]
        subint, table = units["SUBINT"]
        history = read_history(file, units)
        shape = _shape(path, primary, subint, table, history)
        table, remarks = sound_rows(file, table)
        shape = shape._replace(rows=table.rows)
        frequency = read_frequencies(file, table, shape.channels, primary, subint, history)
        header = describe(primary, subint, history, shape, frequency)
        # A file that was once dedispersed and is no longer was rotated back, and holds one rotation to a row.
        header = dataclasses.replace(header, cut_together=not history.dispersed_again)
        check_period_and_dm(str(path), None, abs(header.dm or 0))
        rows = read_rows(file, units | {"SUBINT": (subint, table)}, history.holds_auxiliary_dm)
        is_our_template = (primary.text("ORIGIN") or "").startswith(TEMPLATE)
        return PsrfitsFile(
            path, source, table, shape, header, rows, frequency, history.dedispersed_later, is_our_template, remarks
        )


def _shape(path: Path, primary: Cards, subint: Cards, table: Table, history: History) -> Shape:
    old = (primary.number("HDRVER") or 3) < 3
    sizes = []
    last = history.last
    for key, recorded in (("NPOL", last.polarisations), ("NCHAN", last.channels), ("NBIN", last.bins)):
        size = (recorded if old else None) or subint.number(key) or recorded
        if size is None or size < 1:
            raise InputError(f"{path}: {key} is not set in its SUBINT header; write it again.")
        sizes.append(int(size))
    shape = Shape(table.rows, *sizes)
    if not table.rows:
        raise InputError(f"{path}: its SUBINT table has no rows; check how it was written.")
    check_channels(str(path), shape.channels, shape.bins, shape.polarisations)
    products = shape.polarisations * shape.channels
    allowed = {"DATA": [products * shape.bins], "DAT_FREQ": [shape.channels], "DAT_WTS": [shape.channels]}
    allowed |= dict.fromkeys(("DAT_SCL", "DAT_OFFS"), (products, shape.channels))  # type: ignore[arg-type]
    for name, counts in allowed.items():
        column = table.columns.get(name)
        if name == "DATA" if column is None else column.count not in counts or column.dtype.kind not in "iuf":
            raise InputError(
                f"{path}: its {name} column does not hold the {counts[0]} numbers a row that "
                f"NPOL {sizes[0]}, NCHAN {sizes[1]} and NBIN {sizes[2]} call for; write it again."
            )
    return shape


def _centre_frequency(primary: Cards, subint: Cards, history: History) -> float | None:
    stated = [primary.number("OBSFREQ"), history.last.centre_frequency]
    if "jod" in (primary.text("BACKEND") or "").lower():
        stated.reverse()
    return next((value for value in (subint.number("REFFREQ"), *stated) if value and value > 0), None)


def _channel_width(primary: Cards, subint: Cards, channels: int) -> float | None:
    return subint.number("CHAN_BW") or (primary.number("OBSBW") or 0) / channels or None


def read_frequencies(
    file: IO[bytes], table: Table, channels: int, primary: Cards, subint: Cards, history: History
) -> NDArray[np.float64] | None:
    stored = table.read(file, ["DAT_FREQ"], slice(0, 1)).get("DAT_FREQ")
    if stored is not None and are_frequencies(stored)[0]:
        return stored[0].astype(np.float64)
    centre, width = (_centre_frequency(primary, subint, history), _channel_width(primary, subint, channels))
    if centre is None or width is None:
        return None
    return centre + width * (np.arange(channels) - (channels - 1) / 2)


def are_frequencies(stored: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows of DAT_FREQ were filled in. Writers that do not fill it leave ones or zeros."""
    return (stored > 1).any(axis=1) & np.isfinite(stored).all(axis=1)


def _polarisation(stated: str, products: int) -> str:
    if products == 1:
        return "INTEN"
    if stated.startswith(("AABB", "XXYY", "LLRR", "RRLL")):
        return "AABBCRCI" if products == 4 else "AABB"
    if stated.startswith(("IQUV", "STOKE", "INTEN", "AA+BB")) or products != 2:
        return "IQUV"
    return "AABB"


def describe(
    primary: Cards, subint: Cards, history: History, shape: Shape, frequency: NDArray[np.float64] | None
) -> Header:
    dm = subint.number("DM") or history.last.dm or 0.0
    centre = _centre_frequency(primary, subint, history)
    bins = history.last.bins or shape.bins
    turn = history.last.bins_per_turn
    if turn is None:
        turn = subint.number("NBIN_PRD") or 0
    return Header(
        source=primary.text("SRC_NAME"),
        telescope=primary.text("TELESCOP"),
        frontend=primary.text("FRONTEND"),
        backend=primary.text("BACKEND"),
        dm=dm,
        dm_removed=dm if history.last.dedispersed == 1 else 0.0,
        reference_frequency=float(frequency.mean()) if centre is None and frequency is not None else centre,
        channel_width=_channel_width(primary, subint, shape.channels),
        backend_delay=primary.number("BE_DELAY") or 0.0,
        polarisation=_polarisation((subint.text("POL_TYPE") or "").upper(), shape.polarisations),
        gate=bins / turn if turn > bins > 1 else 1.0,
        summed_channels=history.summed_channels,
    )
