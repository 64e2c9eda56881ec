"""Rows whose times were printed in the headings of a text file."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.metadata import Rows
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY


def timed_rows(
    day: NDArray[np.float64], seconds: NDArray[np.float64], period: NDArray[np.float64], duration: NDArray[np.float64]
) -> Rows:
    """Rows numbered by their times; or consecutive and with no epochs, if those do not rise."""
    with np.errstate(all="ignore"):
        steps = np.diff(day) * SECONDS_PER_DAY + np.diff(seconds)
        usual = np.median(steps) if steps.size else 1
        turns = np.rint(steps / np.where(np.isfinite(period[1:]), period[1:], usual))
    rising = ((turns >= 1) & (turns < 1e13)).all()
    if rising and EARLIEST_MJD <= day[0] < 1e7 and abs(seconds[0]) < 1e7:
        return Rows(np.append(0, np.cumsum(turns)).astype(np.int64), period, duration, day, seconds)
    return dataclasses.replace(Rows.unknown(len(day)), period=period, duration=duration)
