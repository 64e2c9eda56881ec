"""A measured number with its error, or the reason that there is none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # one standard deviation


@dataclass(frozen=True)
class Unsupported:
    """The data cannot support an estimate. It is false, so `if estimate:` tells the two apart."""

    reason: str

    def __bool__(self) -> bool:
        return False
