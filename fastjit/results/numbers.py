"""Numbers as people write them, for the page, the terminal and the notebook alike."""

import math

_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
_PLAIN_POWERS = range(-3, 7)  # of ten; beyond these a number is easier to read with an exponent
_MOST_DECIMALS = 8


def plain(value: float) -> str:
    """Three digits, or all the digits of a whole number below a million."""
    if 100 <= abs(value) < 1e6:
        return f"{value:.0f}"
    digits, _, power = f"{value:.3g}".partition("e")
    return f"{digits}e{int(power)}" if power else digits


def rounded(value: float, error: float) -> str:
    """A value and its error, both to the second digit of the error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return plain(value)
    size = math.floor(math.log10(max(abs(value), error)))
    power = 0 if size in _PLAIN_POWERS else size
    decimals = 1 - math.floor(math.log10(error)) + power
    decimals = min(max(decimals, 0), _MOST_DECIMALS)
    text = f"{value / 10**power:z.{decimals}f} ± {error / 10**power:.{decimals}f}"
    return f"({text})e{power}" if power else text


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and size of the unit in which a time is 1 to 1000."""
    for name, size in _TIME_UNITS:
        if abs(seconds) >= size:
            return name, size
    return _TIME_UNITS[-1]
