"""The leap seconds of UTC, which an MJD of 86,400 seconds a day does not count."""

import bisect

from fastjit.formats.core.observation import SECONDS_PER_DAY

#: The MJDs of the days that began just after one, from 1972 to 2017. The IERS announces them in its Bulletin C.
_DAYS = (
    *(41499, 41683, 42048, 42413, 42778, 43144, 43509, 43874, 44239, 44786, 45151, 45516, 46247, 47161),
    *(47892, 48257, 48804, 49169, 49534, 50083, 50630, 51179, 53736, 54832, 56109, 57204, 57754),
)


def next_leap_second(day: int, seconds: float) -> float:
    """When the first leap second after a time begins, in seconds from the start of the same MJD; inf if none does."""
    index = bisect.bisect_right(_DAYS, day + seconds // SECONDS_PER_DAY)
    return float((_DAYS[index] - day) * SECONDS_PER_DAY) if index < len(_DAYS) else float("inf")
