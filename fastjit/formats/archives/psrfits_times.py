"""The period and epoch of each row of a PSRFITS file, by the rules that PSRCHIVE follows."""

import functools
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.archives.fits import Cards, Units, parse_rows, read_row_bytes
from fastjit.formats.core.metadata import Rows
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.core.predictors import Segment, chebyshev_segments, polyco_segments, predict
from fastjit.limits import MAX_SMALL_TEXT_BYTES

ROW_COLUMNS = ["TSUBINT", "OFFS_SUB", "PERIOD", "AUX_DM"]
_AUXILIARY_DMS = 1e-30, 1e5  # pc cm⁻³; a size outside these is what a writer left unset


def _predictor(file: IO[bytes], units: Units) -> list[Segment]:
    for name in ("POLYCO", "T2PREDICT"):
        if name in units and (table := units[name][1]).rows:
            if table.rows * table.row_bytes > MAX_SMALL_TEXT_BYTES:
                raise ValueError(f"it is over {MAX_SMALL_TEXT_BYTES >> 20} MB")
            return _parse_predictor(name, units[name][0], read_row_bytes(file, table, slice(0, table.rows)))
    return []


@functools.lru_cache(maxsize=4)
def _parse_predictor(name: str, cards: Cards, content: bytes) -> list[Segment]:
    """The files of one observation mostly share a predictor."""
    if name == "POLYCO":
        names = ["NSPAN", "NCOEF", "NPBLK", "REF_MJD", "REF_PHS", "REF_F0", "COEFF"]
        return polyco_segments(parse_rows(cards, content, names))
    lines = parse_rows(cards, content, ["PREDICT"])["PREDICT"][:, 0]
    return chebyshev_segments(b"\n".join(line.partition(b"\0")[0] for line in lines).decode("latin-1"))


def read_start(file: IO[bytes], primary: Cards) -> tuple[int, float]:
    """The MJD and the seconds at which the file starts."""
    day, whole, rest = (primary.number(key) or 0.0 for key in ("STT_IMJD", "STT_SMJD", "STT_OFFS"))
    if max(abs(day), abs(whole), abs(rest)) > 1e7:
        raise InputError(f"{file.name}: its STT_IMJD, STT_SMJD and STT_OFFS give an impossible start; write it again.")
    return int(day), whole + rest


def _numbers(columns: dict[str, NDArray[Any]], name: str, rows: int) -> NDArray[np.float64]:
    """A column's first number in each row, or zeros if it has none."""
    if name in columns and columns[name].dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):  # a damaged float32 may be a signalling NaN
            return columns[name][:, 0].astype(np.float64)
    return np.zeros(rows)


def read_rows(file: IO[bytes], units: Units, with_auxiliary_dm: bool) -> Rows:
    primary = units["PRIMARY"][0]
    subint, table = units["SUBINT"]
    columns = table.read(file, ROW_COLUMNS)
    duration, offset, period, auxiliary_dm = (_numbers(columns, name, table.rows) for name in ROW_COLUMNS)
    if not (abs(offset) < 1e10).all():
        raise InputError(f"{file.name}: its OFFS_SUB column holds impossible times; write it again.")
    day, start = read_start(file, primary)
    # Whole days leave the offset first, or a template summed over years would lose its nanoseconds.
    later_days = offset[0] // SECONDS_PER_DAY
    seconds = start + (offset - later_days * SECONDS_PER_DAY)
    day, start = day + int(later_days), start - later_days * SECONDS_PER_DAY
    try:
        with np.errstate(all="ignore"):
            if segments := _predictor(file, units):
                seconds = _bin_zero(segments, day, start, seconds, duration, (subint.text("EPOCHS") or "").upper())
                period = 1 / predict(segments, day, seconds)[1]
    except (ValueError, KeyError, IndexError, TypeError, ArithmeticError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{file.name}: its phase predictor cannot be used ({cause}); install one with `pam -E`."
        ) from None
    calibrator = primary.number("CAL_FREQ")
    period = np.where(
        (period > 1e-9) & (period < 1e9), period, 1 / calibrator if calibrator and calibrator > 0 else np.nan
    )
    days, seconds = np.divmod(seconds, SECONDS_PER_DAY)
    duration = np.where((duration > 0) & (duration < 1e10), duration, np.nan)
    least, most = _AUXILIARY_DMS
    is_set = (abs(auxiliary_dm) > least) & (abs(auxiliary_dm) < most)
    auxiliary_dm = np.where(is_set & with_auxiliary_dm, auxiliary_dm, 0.0)
    return Rows(np.zeros(table.rows, np.int64), period, duration, day + days, seconds, auxiliary_dm)


def _bin_zero(
    segments: list[Segment],
    day: int,
    start: float,
    seconds: NDArray[np.float64],
    duration: NDArray[np.float64],
    convention: str,
) -> NDArray[np.float64]:
    """Move mid-times back to the leading edge of bin 0, unless the writer did."""
    if convention == "VALID":
        return seconds
    phase, frequency = predict(segments, day, seconds)
    if convention == "MIDTIME":
        turns = phase % 1
    else:
        turns = (phase - predict(segments, day, np.array([start]))[0]) % 1
        turns -= (seconds < start) & (turns > 1e-9)  # the fraction is taken towards zero
    turns[abs(turns) > 1 - 1e-9] = 0
    return seconds - np.where(duration != 0, turns / frequency, 0)
