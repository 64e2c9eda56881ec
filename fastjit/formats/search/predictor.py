"""The times at which a polyco or a Chebyshev predictor starts each turn of a series."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.core.predictors import Segment, predict

_BATCH = 2**14  # times; each is compared with every segment
_MOST_GRID_POINTS = 2**20
_MOST_SPIN_CHANGE = 1.1  # far more than any orbit's Doppler shift
#: Where one entry hands over to the next, a greater step in phase means that they are not of one ephemeris.
_MOST_PHASE_STEP = 0.01


@dataclass(frozen=True)
class Predictor:
    path: Path
    segments: list[Segment]
    typical_period: float  # s
    dm: float  # pc cm⁻³ with which it was made; 0 if it leaves dispersion out
    frequency: float  # MHz at which it gives the phase, or inf
    barycentric: bool
    states_dm: bool  # if not, `dm` was worked out from its dispersion term

    def counting_leap_second(self, day: int, seconds: float) -> "Predictor":
        """The same for a clock that counts on through the leap second that starts at this time."""
        mjd = day + Fraction(seconds) / SECONDS_PER_DAY
        segments = [
            dataclasses.replace(one, centre=one.centre + Fraction(1, SECONDS_PER_DAY)) if one.centre >= mjd else one
            for one in self.segments
        ]
        return dataclasses.replace(self, segments=segments)

    def turn_starts(self, day: int, start: float, duration: float) -> NDArray[np.float64]:
        """The seconds after `start` at which the phase is whole, from before 0 to after `duration`."""
        near = [one for one in self.segments if -one.reach <= _centre(one, day) - start <= duration + one.reach]

        def phase_at(times: NDArray[np.float64]) -> NDArray[np.float64]:
            """(2, time): phase and spin frequency, which run on evenly beyond the data."""
            inside = np.clip(times, 0, duration)
            batches = np.split(start + inside, range(_BATCH, len(times), _BATCH))
            phase, spin = np.concatenate([predict(near, day, batch) for batch in batches], axis=1)
            return np.array([phase + (times - inside) * spin, spin])

        # Segments drop whole turns, so those are counted along a grid of about a second, too fine to lose one.
        grid = np.linspace(0, duration, min(int(duration) + 2, _MOST_GRID_POINTS))
        try:
            if not near:
                raise ValueError("it does not cover the time of the data")
            with np.errstate(all="ignore"):
                phase, spin = phase_at(grid)
            turns = _count_turns(grid, phase, spin)
            whole = np.arange(-1, turns[-1] + 2)
            known_turns = np.r_[turns[0] - 3, turns, turns[-1] + 3]
            known_times = np.r_[-3 / spin[0], grid, duration + 3 / spin[-1]]
            times = np.interp(whole, known_turns, known_times)
            for _ in range(2):  # Newton's method
                phase, spin = phase_at(times)
                times -= (phase - np.rint(phase)) / spin
        except ValueError as error:
            mjd = day + start / SECONDS_PER_DAY
            raise InputError(f"{self.path}: {error}; make one for the {duration:.0f} s from MJD {mjd:.5f}.") from None
        return times


def _centre(segment: Segment, day: int) -> float:
    return float((segment.centre - day) * SECONDS_PER_DAY)


def _count_turns(
    times: NDArray[np.float64], phase: NDArray[np.float64], spin: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The phases with their whole turns put back, counted from the turn in which they start."""
    if not (np.isfinite(phase).all() and 1e-5 <= spin.min() <= spin.max() <= min(1e5, _MOST_SPIN_CHANGE * spin.min())):
        raise ValueError("it gives no pulsar's spin")
    expected = np.diff(times) * (spin[1:] + spin[:-1]) / 2
    steps = np.diff(phase)
    steps += np.rint(expected - steps)
    jump = abs(steps - expected).max()
    if jump > _MOST_PHASE_STEP:
        raise ValueError(f"its phase jumps by {jump:.2g} turns from one entry to the next")
    return phase[0] % 1 + np.append(0, np.cumsum(steps))
