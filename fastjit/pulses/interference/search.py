"""All that is known of interference, and the steps of `prepare` that find ripple."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.observation import Observation
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference.detector import RfiDetector
from fastjit.pulses.interference.periodogram import Line
from fastjit.pulses.interference.ripple import Ripple
from fastjit.pulses.interference.ripple_fit import fit_ripple
from fastjit.pulses.interference.ripple_lines import RippleLine, describe_line, ruling_harmonic
from fastjit.pulses.interference.ripple_search import CleanRows, find_lines
from fastjit.pulses.interference.rows import RowScores
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.summed_cube import SummedCube
from fastjit.results.estimate import Unsupported


@dataclass(frozen=True)
class Interference:
    """The scores are from before anything was left out, so that they say what was."""

    row_score: NDArray[np.float64]  # (row,): above 1 for interference or a dropout; NaN where zapped or not examined
    dropout: NDArray[np.bool_]  # (row,)
    channel_score: NDArray[np.float64]  # (channel,): above 1 for interference
    ripple: tuple[RippleLine, ...] | Unsupported  # the strongest first

    @classmethod
    def of(
        cls,
        rows: RowScores,
        channel_score: NDArray[np.float64],
        removed: tuple[Line, ...] | Unsupported,
        observation: Observation,
        mean: MeanPulse,
    ) -> Interference:
        """`mean` is that of the rows without the `removed` lines."""
        lines = []
        if not isinstance(removed, Unsupported):
            lines = [describe_line(line, observation, mean, removed=True) for line in removed]
        if left := ruling_harmonic(observation, mean):
            lines.append(describe_line(left, observation, mean, removed=False))
        if not lines and isinstance(removed, Unsupported):
            return cls(rows.score, rows.dropout, channel_score, removed)
        lines.sort(key=lambda line: -line.amplitude.value)
        return cls(rows.score, rows.dropout, channel_score, tuple(lines))

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """(row,): whether each holds interference, or lies in a dropout."""
        return self.row_score > 1

    @property
    def lines(self) -> tuple[RippleLine, ...]:
        return () if isinstance(self.ripple, Unsupported) else self.ripple

    @property
    def rules_the_mean(self) -> bool:
        """Whether a TOA against the mean profile would time a ripple, and not the pulsar."""
        return not all(line.removed for line in self.lines)


def find_ripple(
    cube: SummedCube, drift: Drift, detector: RfiDetector | None, rows: RowScores
) -> tuple[tuple[Line, ...] | Unsupported, Ripple | None]:
    """The lines, and what to subtract to be rid of them."""
    if detector is None:
        return Unsupported("there are too few rows"), None
    clean = CleanRows.of(cube, detector.quiet, drift, rows.flagged)
    lines = find_lines(clean)
    if isinstance(lines, Unsupported):
        return lines, None
    return lines, fit_ripple(clean, lines, detector.usual_noise, rows.dropout)
