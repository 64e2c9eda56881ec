"""Judging every row, once the detector has examined each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse
from fastjit.pulses.interference.detector import FEWEST_PROFILES, LASTING, Evidence, RfiDetector, noise_excess
from fastjit.pulses.interference.dropouts import dropout_scores
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.summed_cube import SummedCube
from fastjit.pulses.sweeps import Rowwise

_BURST_ROWS = 5  # most of which must score high for a burst
_LEAST_IN_BURST = 0.65  # a row that scores less is clean, whatever its neighbours hold
_NOISY = 2.5  # times the usual variance; the sky and the gain change it by less


@dataclass(frozen=True)
class RowScores:
    score: NDArray[np.float64]  # (row,): above 1 for interference or a dropout; NaN where zapped or not examined
    dropout: NDArray[np.bool_]  # (row,)

    @classmethod
    def unknown(cls, rows: int) -> RowScores:
        return cls(np.full(rows, np.nan), np.zeros(rows, bool))

    @property
    def flagged(self) -> NDArray[np.bool_]:
        return self.score > 1


def fit_detector(sample: NDArray[np.float32], chosen: OffPulse | None) -> RfiDetector | None:
    """From aligned (row, bin) profiles; None if they are too few to show what is usual."""
    if len(sample) < FEWEST_PROFILES:
        return None
    return RfiDetector.fit(sample, QuietBins.of(sample, chosen))


def examine_stretch(detector: RfiDetector, stretch: Stretch) -> Rowwise[Evidence]:
    return Rowwise.of(detector.examine(stretch.profiles))


def score_rows(cube: SummedCube, quiet: QuietBins, evidence: Evidence) -> RowScores:
    """From what `examine_stretch` gave for every usable row."""
    noisy = _noise_scores(evidence.variance, cube.row_weight[cube.usable], int(quiet.mask.sum()))
    interference = np.maximum(_with_bursts(evidence.score), noisy)
    pulse_number = cube.pulse_number[cube.usable]
    dropout = dropout_scores(evidence, quiet, cube.row_level[cube.usable], pulse_number, interference > 1)

    scores = RowScores.unknown(len(cube.usable))
    scores.score[cube.usable] = np.maximum(interference, dropout)
    scores.dropout[cube.usable] = dropout > 1
    return scores


def _with_bursts(score: NDArray[np.float64]) -> NDArray[np.float64]:
    """Bursts last, so several high scores among neighbours count for more than one alone."""
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(score, _BURST_ROWS // 2), _BURST_ROWS)
    burst = np.median(neighbours, axis=1) / LASTING
    return np.where(score > _LEAST_IN_BURST, np.maximum(score, burst), score)


def _noise_scores(variance: NDArray[np.float64], weight: NDArray[Any], bins: int) -> NDArray[np.float64]:
    """A row that is merely noisy is flagged too, unless zapped channels explain it."""
    known = np.isfinite(variance)
    if not known.any():
        return np.zeros(len(variance))
    from_zapping = np.maximum(np.median(weight[known]) / weight, 1)
    return noise_excess(variance / from_zapping, np.median(variance[known]), bins, _NOISY)
