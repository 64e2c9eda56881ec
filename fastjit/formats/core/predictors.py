"""Tempo polycos and tempo2 Chebyshev predictors: the phase and frequency at which data were folded.

Phases reach 10¹¹ turns and MJDs need nanoseconds, so the large terms are split off exactly, with
fractions, and only what is left is float64. Whole turns are dropped.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from fastjit.formats.core.observation import SECONDS_PER_DAY


@dataclass(frozen=True)
class Segment:
    """A series in x = (time − centre) / unit that gives the phase in turns, within `reach` s of the centre."""

    centre: Fraction  # MJD
    reach: float
    unit: float
    coefficients: NDArray[np.float64]
    is_chebyshev: bool

    def evaluate(self, elapsed: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        value: Any = chebyshev.chebval if self.is_chebyshev else polynomial.polyval
        x = (elapsed.item() if elapsed.size == 1 else elapsed) / self.unit  # a scalar is several times quicker
        return value(x, self.coefficients), value(x, self._derivative)

    @functools.cached_property
    def _derivative(self) -> NDArray[np.float64]:
        return np.asarray(
            (chebyshev.chebder if self.is_chebyshev else polynomial.polyder)(self.coefficients) / self.unit
        )


def predict(
    segments: list[Segment], day: int, seconds: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Phase in turns and spin frequency in Hz, at seconds after the start of an MJD."""
    centres = np.array([float((segment.centre - day) * SECONDS_PER_DAY) for segment in segments])
    distance = abs(seconds[:, None] - centres)
    distance[distance > np.array([segment.reach for segment in segments])] = np.inf
    if not np.isfinite(distance.min(axis=1)).all():
        raise ValueError("it does not cover the whole time of the data")
    nearest = distance.argmin(axis=1)
    phase, frequency = np.empty(len(seconds)), np.empty(len(seconds))
    for index in set(nearest.tolist()):
        rows = nearest == index
        phase[rows], frequency[rows] = segments[index].evaluate(seconds[rows] - centres[index])
    if not (frequency > 0).all():
        raise ValueError("it gives a spin frequency that is not positive")
    return phase, frequency


def polyco_segments(table: dict[str, NDArray[Any]]) -> list[Segment]:
    """The segments of a POLYCO table's last block."""
    rows = len(table["REF_MJD"])
    block = int(table["NPBLK"][-1, 0]) if "NPBLK" in table else rows
    segments = []
    for row in range(rows - block if 0 < block <= rows else 0, rows):
        centre = round(Fraction(float(table["REF_MJD"][row, 0])), 10)  # tempo wrote ten decimals
        phase, spin, span = (float(table[name][row, 0]) for name in ("REF_PHS", "REF_F0", "NSPAN"))
        terms = table["COEFF"][row, : int(table["NCOEF"][row, 0])]
        segments.append(polyco_segment(centre, math.modf(phase)[0], spin, span, terms))
    return segments


def polyco_segment(centre: Fraction, phase: float, spin: float, span: float, terms: NDArray[Any]) -> Segment:
    """One entry: its MJD, fraction of a turn, frequency in Hz, span in minutes, and coefficients."""
    coefficients = np.zeros(max(len(terms), 2))
    coefficients[: len(terms)] = terms
    coefficients[:2] += phase, 60 * spin
    return Segment(centre, 30.0 * span * 1.01, 60.0, coefficients, is_chebyshev=False)


def chebyshev_segments(text: str) -> list[Segment]:
    """The segments of a ChebyModelSet, at the middle of each one's range of frequencies."""
    segments = [_chebyshev_segment(block) for block in text.split("ChebyModel BEGIN")[1:]]
    if not segments:
        raise ValueError("it holds no ChebyModel")
    return segments


def _chebyshev_segment(block: str) -> Segment:
    body, end, _ = block.partition("ChebyModel END")
    if not end:
        raise ValueError("a ChebyModel has no end")
    head, _, tail = body.partition("COEFFS")
    fields = {words[0]: words[1:] for words in map(str.split, head.splitlines()) if words}
    time_terms = int(fields["NCOEFF_TIME"][0])
    frequency_terms = int(fields["NCOEFF_FREQ"][0])
    terms = [exact(word) for word in tail.split() if word != "COEFFS"]
    if min(time_terms, frequency_terms) < 1 or len(terms) != time_terms * frequency_terms:
        raise ValueError(f"a ChebyModel has {len(terms)} coefficients, not {time_terms} × {frequency_terms}")

    # At the middle frequency T_j is 1, 0, −1, 0, …; the terms of order 0 count half on both axes.
    series = []
    for start in range(0, len(terms), frequency_terms):
        row = terms[start : start + frequency_terms]
        series.append(row[0] / 2 - sum(row[2::4]) + sum(row[4::4]))
    low, high = map(exact, fields["FREQ_RANGE"][:2])
    dispersion = exact(fields["DISPERSION_CONSTANT"][0]) / ((low + high) / 2) ** 2
    series[0] = (series[0] / 2 + dispersion) % 1
    first, last = map(exact, fields["TIME_RANGE"][:2])
    reach = float((last - first) * SECONDS_PER_DAY / 2)
    return Segment((first + last) / 2, reach, reach, np.array(series, np.float64), is_chebyshev=True)


def exact(word: str) -> Fraction:
    if not math.isfinite(size := float(word)):
        raise ValueError(f"{word} is not a finite number")
    return Fraction(word) if abs(size) > 1e-100 else Fraction(0)  # a wild exponent would take for ever to expand
