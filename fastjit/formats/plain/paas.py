"""The models of PSRCHIVE's paas: a von Mises function on each line."""

import itertools
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.plain.dialect import find_dialect, is_number, loose_words
from fastjit.limits import MIN_BINS

_LARGEST_BYTES = 2**16
_DIRECTIVE = re.compile(r"\W*(log|fix|fit|return|retain)\b", re.IGNORECASE)  # they steer a fit, and change no value


def read_paas(path: Path, bins: int) -> NDArray[np.float64] | None:
    """The model at the centres of so many bins, or None if the text is something else."""
    if path.stat().st_size > _LARGEST_BYTES or (components := _components(path)) is None:
        return None
    phase = (np.arange(bins) + 0.5) / bins
    profile = np.zeros(bins)
    for centre, spread, height in components:
        if not (abs(centre) <= 2 and 1e-7 < spread < 1e15 and abs(height) < 1e100) or 1 / (2 * np.pi) <= spread <= 1:
            raise InputError(
                f"{path}: `{centre:g} {spread:g} {height:g}` is not a component of paas; give a centre in turns, "
                "a concentration above 1 or a width below 0.159 turns, and a height."
            )
        concentration = spread if spread > 1 else _concentration(spread)
        profile += height * np.exp(-2 * concentration * np.sin(np.pi * (phase - centre)) ** 2)
    return profile


def _components(path: Path) -> NDArray[np.float64] | None:
    """(component, 3). Lines of words may only be directives, or stand above the first component."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if loose_words(line)]
    lines = [(number, line) for number, line in lines if not _DIRECTIVE.match(line)]
    lines = list(itertools.dropwhile(lambda entry: not is_number(loose_words(entry[1])[0]), lines))
    if not lines or not 3 <= len(loose_words(lines[0][1])) < MIN_BINS:
        return None
    unnamed = [re.sub(r"[\s,;]+\"?(?!nan\b|inf\b)[^\W\d].*", "", line, flags=re.IGNORECASE) for _, line in lines]
    dialect = find_dialect(str(path), unnamed)
    dialect = dialect.of_width(3)
    if dialect.fault(unnamed[0]):
        return None
    for (number, _), line in zip(lines, unnamed, strict=True):
        if fault := dialect.fault(line):
            raise InputError(f"{path}: line {number} {fault}.")
    table = dialect.parse("\n".join(unnamed))
    return None if _is_list(table) else table


def _is_list(table: NDArray[np.float64]) -> bool:
    """Whether the lines are bins: the first column is even or constant, or another counts."""
    if len(table) < MIN_BINS:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(table[:MIN_BINS], axis=0)
        even = np.ptp(steps, axis=0) <= 0.1 * abs(steps[0])
    return bool(even[0] or (even & (steps[0] != 0)).any() or (table[:, 1] <= 0).sum() > 1)


def _concentration(width: float) -> float:
    """The κ for which 1 − I₁(κ)/I₀(κ) = (2π width)²."""
    import scipy.special  # slow to import, and seldom needed

    low, high = 1e-9, 1e15
    for _ in range(64):
        middle = np.sqrt(low * high)
        too_wide = 1 - scipy.special.i1e(middle) / scipy.special.i0e(middle) > (2 * np.pi * width) ** 2
        low, high = (middle, high) if too_wide else (low, middle)
    return float(low)
