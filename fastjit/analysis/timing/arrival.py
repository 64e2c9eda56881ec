"""Pulses sorted by when they arrived, after the drift is taken out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.reducers.resampling import jackknife_error, partial_totals
from fastjit.reducers.sums import LabelledSums
from fastjit.results.estimate import Estimate, Unsupported

PAPER_BINS, _FEWEST_PULSES = 4.0, 16
_FEWEST_GROUPS, _MOST_GROUPS = 4, 32


@dataclass(frozen=True)
class ArrivalGroups:
    """One entry for each range of arrival time that holds at least 16 trusted TOAs."""

    label: NDArray[np.int64]  #: (pulse,): its group, or −1
    width: float  #: cycles
    toa: NDArray[np.float64]  #: the middle of the range, in cycles after the median TOA
    pulses: NDArray[np.int64]
    profile: NDArray[np.float64]  #: (group, bin), the mean
    scores: NDArray[np.float64]  #: (group, component): the mean dot product over the root of its variance
    brightness_correlation: Estimate | Unsupported  #: of amplitude with TOA; negative if bright pulses come early


def check_width(name: str, width_bins: float | None, bins: int) -> None:
    if width_bins is not None and not 1 / 64 <= width_bins <= bins:
        raise InputError(f"{name}: groups by arrival time cannot be {width_bins} bins wide; give 1/64 to {bins}.")


def arrival_labels(
    residual: NDArray[Any], strong: NDArray[np.bool_], bins: int, width_bins: float | None
) -> tuple[NDArray[np.int64], NDArray[np.float64], float]:
    """Each row's group, each group's middle, and their width in cycles.

    The default width is the paper's 4 bins, doubled or halved until there are 4 to 32 groups.
    """

    def full_ranges(width: float) -> NDArray[np.float64]:
        ranges, counts = np.unique(np.floor(residual[strong] / width), return_counts=True)
        return ranges[counts >= _FEWEST_PULSES]

    widths = [width_bins] if width_bins else PAPER_BINS * 2.0 ** np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, 6, 7])
    fitting = (size for size in widths if _FEWEST_GROUPS <= len(full_ranges(size / bins)) <= _MOST_GROUPS)
    width = float(next(fitting, widths[0])) / bins
    ranges, own = full_ranges(width), np.floor(residual / width)
    return np.where(strong & np.isin(own, ranges), np.searchsorted(ranges, own), -1), (ranges + 0.5) * width, width


def describe_groups(
    labels: tuple[NDArray[np.int64], NDArray[np.float64], float],
    sums: LabelledSums,
    measured: dict[str, NDArray[Any]],
    strong: NDArray[np.bool_],
    variances: NDArray[np.float64],
) -> ArrivalGroups:
    """`sums` are of the aligned rows by their labels, and `variances` those of the principal components."""
    label, middles, width = labels
    scores = LabelledSums.of(measured["pca_scores"], label).means / np.sqrt(np.where(variances > 0, variances, np.nan))
    correlation = _correlation(measured["amplitude"][strong], measured["toa_residual"][strong])
    return ArrivalGroups(label, width, middles, sums.count, sums.means, scores, correlation)


def _correlation(amplitude: NDArray[np.float64], toa: NDArray[np.float64]) -> Estimate | Unsupported:
    """Spearman's, since a few giant pulses would rule Pearson's."""
    if len(toa) < _FEWEST_PULSES:
        return Unsupported(f"it needs {_FEWEST_PULSES} TOAs that are bright enough to trust, and has {len(toa)}")
    if not (np.ptp(amplitude) > 1e-5 * amplitude.max() and np.ptp(toa) > 1e-7):
        return Unsupported("the pulses are all alike")
    x, y = (np.argsort(np.argsort(values, kind="stable")) / len(values) - 0.5 for values in (amplitude, toa))
    n, sx, sy, xx, yy, xy = partial_totals(np.stack([np.ones(len(x)), x, y, x * x, y * y, x * y], axis=1)).T
    values = (n * xy - sx * sy) / np.sqrt((n * xx - sx**2) * (n * yy - sy**2))
    return Estimate(float(values[0]), float(jackknife_error(values)))
