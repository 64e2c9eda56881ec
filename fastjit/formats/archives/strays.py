"""Telling the templates and sums that were saved among the archives of an observation."""

import numpy as np

from fastjit.formats.archives.ordering import seconds_after
from fastjit.formats.archives.psrfits_file import PsrfitsFile
from fastjit.formats.core.metadata import Rows

_TEMPLATE_SUFFIXES = (".std", ".sm", ".tmpl", ".template")  # of paas, psrsmooth and custom
_LEAST_SUM = 2.5  # rows; a file may be somewhat longer than its neighbours and still be one of them


def without_templates(files: list[PsrfitsFile]) -> tuple[list[PsrfitsFile], tuple[str, ...]]:
    """The files that hold data, and a warning about the rest. If all are templates, they are the data."""
    data = [file for file in files if not _is_template(file)] or files
    data = _without_sums(data)
    if len(data) == len(files):
        return files, ()
    kept = {file.path for file in data}
    first = next(file.path for file in files if file.path not in kept)
    count = len(files) - len(data)
    return data, (f"Templates and sums among the archives were passed over: {count} in all, the first being {first}.",)


def _is_template(file: PsrfitsFile) -> bool:
    return file.shape.rows == 1 and (file.is_our_template or file.path.suffix.lower() in _TEMPLATE_SUFFIXES)


def _without_sums(files: list[PsrfitsFile]) -> list[PsrfitsFile]:
    """A sum is one long row that covers other rows, or that stands among single pulses."""
    if len(files) == 1:
        return files
    rows = Rows.joined([file.rows for file in files])
    known = np.isfinite(rows.duration)
    if not known.any():
        return files
    usual = np.median(rows.duration[known])
    is_long = rows.duration > _LEAST_SUM * usual
    among_pulses = usual < 1.5 * np.median(rows.period)
    time = seconds_after(rows, rows)
    others = np.sort(time[~is_long])
    starts = np.searchsorted(others, time - rows.duration / 2)
    covered = np.searchsorted(others, time + rows.duration / 2) - starts
    is_sum = is_long & (among_pulses | (covered > 1))
    last_rows = np.cumsum([file.shape.rows for file in files]) - 1
    return [file for file, row in zip(files, last_rows, strict=True) if file.shape.rows > 1 or not is_sum[row]]
