"""Sorting the rows by their TOAs, once the drift is taken out, and averaging each group."""

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import sum_by_label
from fastjit.reducers.resampling import jackknife_error, partial_totals
from fastjit.reducers.sums import LabelledSums
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.arrival.figures import arrival
from fastjit.studies.arrival.result import ArrivalGroups
from fastjit.studies.components.result import Decomposition
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.toas.result import PulseToas

_PAPER_BINS = 4.0
_DOUBLINGS = (0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, 6, 7)  # of the paper's width, in the order in which they are tried
_NARROWEST_BINS = 1 / 64
_GROUP_COUNTS = range(4, 33)  # that show a trend and still make a readable figure
_FEWEST_PULSES = 16  # in a group
# Any less variation is the rounding of float32.
_ALIKE_AMPLITUDE = 1e-5
_ALIKE_CYCLES = 1e-7


def check_width(name: str, width_bins: float | None, bins: int) -> None:
    if width_bins is not None and not _NARROWEST_BINS <= width_bins <= bins:
        raise InputError(f"{name}: groups by arrival time cannot be {width_bins} bins wide; give 1/64 to {bins}.")


@study(ArrivalGroups, Topic.VARIABILITY, [arrival])
def group_by_arrival(pulses: Pulses, toas: PulseToas, components: Decomposition) -> Sweeping[ArrivalGroups]:
    trusted_toa = toas.residual[toas.trusted]
    bins = pulses.observation.bins
    width = (pulses.choices.arrival_bins or _default_width(trusted_toa, bins)) / bins
    ranges = _full_ranges(trusted_toa, width)
    own_range = np.floor(toas.residual / width)
    label = np.where(toas.trusted & np.isin(own_range, ranges), np.searchsorted(ranges, own_range), -1)

    sums = yield from pulses.sweep(sum_by_label, label)
    spread = np.sqrt(np.where(components.variances > 0, components.variances, np.nan))
    return ArrivalGroups(
        width=width,
        brightness_correlation=_rank_correlation(toas.amplitude[toas.trusted], trusted_toa),
        label=label,
        toa=(ranges + 0.5) * width,
        pulses=sums.count,
        profile=sums.means,
        scores=LabelledSums.of(components.scores, label).means / spread,
    )


def _default_width(toa: NDArray[np.float64], bins: int) -> float:
    """In bins: the paper's, doubled or halved until it gives a fair number of groups."""
    for doublings in _DOUBLINGS:
        width = _PAPER_BINS * 2.0**doublings
        if len(_full_ranges(toa, width / bins)) in _GROUP_COUNTS:
            return width
    return _PAPER_BINS


def _full_ranges(toa: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    """The starts, in multiples of their width, of the ranges that hold enough TOAs."""
    ranges, counts = np.unique(np.floor(toa / width), return_counts=True)
    return ranges[counts >= _FEWEST_PULSES]


def _rank_correlation(amplitude: NDArray[np.float64], toa: NDArray[np.float64]) -> Estimate | Unsupported:
    """Spearman's, since a few giant pulses would rule Pearson's."""
    if len(toa) < _FEWEST_PULSES:
        return Unsupported(f"it needs {_FEWEST_PULSES} TOAs that are bright enough to trust, and has {len(toa)}")
    if not (np.ptp(amplitude) > _ALIKE_AMPLITUDE * amplitude.max() and np.ptp(toa) > _ALIKE_CYCLES):
        return Unsupported("the pulses are all alike")
    x = _centred_ranks(amplitude)
    y = _centred_ranks(toa)
    totals = partial_totals(np.column_stack([np.ones(len(x)), x, y, x * x, y * y, x * y]))
    _, mean_x, mean_y, xx, yy, xy = (totals / totals[:, :1]).T
    correlation = (xy - mean_x * mean_y) / np.sqrt((xx - mean_x**2) * (yy - mean_y**2))
    return Estimate(float(correlation[0]), float(jackknife_error(correlation)))


def _centred_ranks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.argsort(np.argsort(values, kind="stable")) / len(values) - 0.5
