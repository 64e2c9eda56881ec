"""TOA scatter and mismatch against the number of pulses averaged, in order and shuffled.

Small averages are made inside stretches of consecutive rows. Large ones are built from at most 256 sums that span
the stretches, so no more than a stretch is ever in memory.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.timing.power_law import PowerLaw, fit_power_law
from fastjit.analysis.timing.shape_scores import ShapeBasis, Timed, join_timed, time_with_shapes
from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import centre_of
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.reducers.sums import LabelledSums
from fastjit.results.estimate import Estimate, Unsupported

_FEWEST_GROUPS = 4
_MOST_SUMS = 256
_STRETCH_SAMPLES = 2**22


@dataclass(frozen=True)
class Ladder:
    """Averages of 1, 2, 4, … of `rows` rows. Those from `base` rows up come from sums that span stretches."""

    rows: int
    stretch: int
    base: int

    @classmethod
    def plan(cls, rows: int, bins: int) -> Ladder:
        base = 1 << max((rows // _MOST_SUMS).bit_length(), 0)
        return cls(rows, max(1 << (_STRETCH_SAMPLES // bins).bit_length() - 1, base // 2), base)

    @property
    def sizes(self) -> NDArray[np.int64]:
        return 2 ** np.arange(max((self.rows // _FEWEST_GROUPS).bit_length(), 1))

    def labels(self) -> NDArray[np.int64]:
        """(2, row): the sum that each row joins, in order and shuffled; −1 for those left over."""
        label = np.arange(self.rows) // self.base
        label[self.rows // self.base * self.base :] = -1
        return np.stack([label, np.random.default_rng(0).permutation(label)])


@dataclass(frozen=True)
class Rungs:
    """Part of a ladder: the TOAs of small averages, as [order][level][stretch], and the sums for large ones."""

    timed: tuple[tuple[tuple[Timed, ...], ...], ...]
    sums: tuple[LabelledSums, ...]

    @classmethod
    def of(
        cls, aligned: NDArray[np.float32], labels: NDArray[np.int64], ladder: Ladder, mean: MeanPulse, basis: ShapeBasis
    ) -> Rungs:
        """Summarise one stretch of aligned (row, bin) profiles, given its part of `ladder.labels()`."""
        levels = ladder.base.bit_length() - 1
        shuffled = aligned[np.random.default_rng([1, labels[0, 0] + 1]).permutation(len(aligned))]
        in_order = _climb(aligned, 1, levels, mean, basis)
        mixed = in_order[:1] + _climb(_halve(shuffled), 2, levels - 1, mean, None)
        return cls(
            tuple(tuple((level,) for level in order) for order in (in_order, mixed)),
            tuple(LabelledSums.of(aligned, label) for label in labels),
        )

    def merge(self, other: Rungs) -> Rungs:
        return Rungs(
            tuple(
                tuple(a + b for a, b in zip(mine, theirs, strict=True))
                for mine, theirs in zip(self.timed, other.timed, strict=True)
            ),
            tuple(mine.merge(theirs) for mine, theirs in zip(self.sums, other.sums, strict=True)),
        )

    def finish(self, ladder: Ladder, mean: MeanPulse, basis: ShapeBasis) -> tuple[list[Timed], list[Timed]]:
        """The TOAs at each of `ladder.sizes`, in order and shuffled."""
        in_order, shuffled = (
            [join_timed(level) for level in timed]
            + _climb(sums.means.astype(np.float32), ladder.base, len(ladder.sizes) - len(timed), mean, shapes)
            for timed, sums, shapes in zip(self.timed, self.sums, (basis, None), strict=True)
        )
        return in_order, in_order[:1] + shuffled[1:]


def _halve(profiles: NDArray[np.float32]) -> NDArray[np.float32]:
    halved = profiles[:-1:2] + profiles[1::2]
    halved *= 0.5
    return halved


def _climb(
    profiles: NDArray[np.float32], size: int, levels: int, mean: MeanPulse, basis: ShapeBasis | None
) -> list[Timed]:
    timed = []
    for level in range(levels):
        timed.append(time_with_shapes(profiles, (size << level) / mean.rows, mean, basis))
        profiles = _halve(profiles)
    return timed


@dataclass(frozen=True)
class ScatterCurves:
    """Each array has one value for each size of average; NaN where too few averages were bright enough to time."""

    pulses_averaged: NDArray[np.float64]
    toas_used: NDArray[np.int64]  #: averages that reach the S/N from which a TOA is trusted
    toas_set_aside: NDArray[np.int64]
    toa_scatter: NDArray[np.float64]  #: cycles
    toa_scatter_error: NDArray[np.float64]
    toa_scatter_shuffled: NDArray[np.float64]  #: of the same pulses in random order
    toa_scatter_shuffled_error: NDArray[np.float64]
    toa_scatter_radiometer: NDArray[np.float64]  #: what noise alone would give
    mean_mismatch: NDArray[np.float64]
    mean_mismatch_error: NDArray[np.float64]
    mean_mismatch_shuffled: NDArray[np.float64]
    mean_mismatch_radiometer: NDArray[np.float64]
    scatter_law: PowerLaw
    shuffled_law: PowerLaw
    mismatch_law: PowerLaw
    #: The scatter of long averages in order over that when shuffled. Above 1, neighbouring pulses are correlated.
    shuffled_ratio: Estimate | Unsupported


def scatter_curves(in_order: list[Timed], shuffled: list[Timed], pulses_per_row: float, least: float) -> ScatterCurves:
    """`least` is the S/N from which a TOA is trusted."""
    pulses = 2.0 ** np.arange(len(in_order)) * pulses_per_row
    plain, mixed = (np.array([_describe(level, least) for level in order]).T for order in (in_order, shuffled))
    used, other = plain[0].astype(np.int64), mixed[0].astype(np.int64)
    total = np.array([len(level.toa) for level in in_order])
    # Where many are set aside, the rest are the brightest, and their scatter follows no law.
    fair = np.where(used >= 0.9 * total, 1, np.nan)
    return ScatterCurves(
        pulses,
        used,
        total - used,
        plain[1],
        plain[2],
        mixed[1],
        mixed[2],
        plain[3],
        plain[4],
        plain[5],
        mixed[4],
        plain[6],
        fit_power_law(pulses, plain[1] * fair, plain[2], used),
        fit_power_law(pulses, mixed[1] * fair, mixed[2], other),
        fit_power_law(pulses, plain[4] * fair, plain[5], used),
        _ratio(plain[1] * fair, plain[2], mixed[1], mixed[2], used),
    )


def scatter_of(toa: NDArray[Any]) -> tuple[float, float]:
    """The standard deviation of phases, across the wrap, and its error, which allows for heavy tails."""
    residual = wrap(toa.astype(np.float64) - centre_of(toa))
    squares = (residual - residual.mean()) ** 2
    scatter = np.sqrt(squares.sum() / (len(toa) - 1))
    kurtosis = max(np.mean(squares**2) / max(squares.mean() ** 2, 1e-300), 3)
    return float(scatter), float(scatter * np.sqrt((kurtosis - 1) / (len(toa) - 1)) / 2)


def _describe(level: Timed, least: float) -> list[float]:
    strong = level.snr >= least
    count = int(strong.sum())
    if count < _FEWEST_GROUPS:
        return [count, *[np.nan] * 6]
    mismatch = level.mismatch[strong].astype(np.float64)
    return [
        count,
        *scatter_of(level.toa[strong]),
        np.sqrt(np.mean(level.error[strong] ** 2, dtype=np.float64)),
        mismatch.mean(),
        max(mismatch.std(ddof=1), 0.01 * mismatch.mean()) / np.sqrt(count),
        level.noise_mismatch[strong].mean(dtype=np.float64),
    ]


def _ratio(
    plain: NDArray[np.float64],
    plain_error: NDArray[np.float64],
    mixed: NDArray[np.float64],
    mixed_error: NDArray[np.float64],
    used: NDArray[np.int64],
) -> Estimate | Unsupported:
    """At the size that leaves nearest to 128 averages, of those from 4 rows up that leave at least 16."""
    levels = 2 + np.flatnonzero(((plain > 0) & (mixed > 0) & (used >= 16))[2:])
    if not levels.size:
        return Unsupported("too few averages of four or more rows could be timed")
    level = levels[abs(np.log(used[levels] / 128)).argmin()]
    ratio = plain[level] / mixed[level]
    return Estimate(
        float(ratio), float(ratio * np.hypot(plain_error[level] / plain[level], mixed_error[level] / mixed[level]))
    )


@dataclass(frozen=True)
class ScatterAgainstSnr:
    """One value for each range of S/N that holds enough trusted TOAs."""

    snr: NDArray[np.float64]  #: the median
    toas: NDArray[np.int64]
    scatter: NDArray[np.float64]  #: cycles
    scatter_error: NDArray[np.float64]
    radiometer: NDArray[np.float64]  #: the rms radiometer error


def scatter_against_snr(toa: NDArray[Any], error: NDArray[Any], snr: NDArray[Any], least: float) -> ScatterAgainstSnr:
    """Sort (row,) TOAs into ranges of S/N that are a factor √2 wide and hold at least 16."""
    strong = np.flatnonzero((snr >= least) & np.isfinite(snr))
    step = np.floor(2 * np.log2(snr[strong] / least))
    members = [rows for value in np.unique(step) if len(rows := strong[step == value]) >= 16]
    columns = np.array(
        [(np.median(snr[rows]), *scatter_of(toa[rows]), np.sqrt(np.mean(error[rows] ** 2))) for rows in members]
    ).reshape(-1, 4)
    return ScatterAgainstSnr(columns[:, 0], np.array([len(rows) for rows in members], np.int64), *columns.T[1:])
