"""The scatter and the mismatch at each size of average, and the power laws through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.averaging.averages import FEWEST_AVERAGES, TimedAverages, time_averages
from fastjit.studies.averaging.figures import averaging, findings
from fastjit.studies.averaging.power_law import fit_power_law
from fastjit.studies.averaging.result import Curve, ScatterCurves
from fastjit.studies.components.result import Decomposition
from fastjit.studies.components.shapes import ShapeBasis
from fastjit.studies.study import Sweeping, Topic, study
from fastjit.studies.toas.scatter import scatter_of

_FAIR_SHARE = 0.9  # of the averages: if fewer can be timed they are the brightest, and their scatter follows no law
_LEAST_MISMATCH_SPREAD = 0.01  # of its mean, so that noiseless data have an error bar
_AVERAGES_FOR_SPREAD = 32  # fewer mismatches are too skewed to show their own spread, and borrow the last size's
# The two orders are compared where the averages are long enough to show a correlation, and many enough to measure it.
_RATIO_LEAST_ROWS = 4
_RATIO_FEWEST_AVERAGES = 16
_RATIO_BEST_AVERAGES = 128


@study(ScatterCurves, Topic.JITTER, [averaging], findings)
def scatter_against_averaging(pulses: Pulses, components: Decomposition) -> Sweeping[ScatterCurves]:
    in_order, shuffled = yield from time_averages(pulses, ShapeBasis.of(pulses.mean, components.principal))
    averaged = 2.0 ** np.arange(len(in_order)) * pulses.pulses_per_row
    plain = _Statistics.of(in_order, pulses.mean.least_snr)
    mixed = _Statistics.of(shuffled, pulses.mean.least_snr)
    total = np.array([len(size.toa) for size in in_order])
    fair = np.where(plain.used >= _FAIR_SHARE * total, 1, np.nan)

    scatter_law = fit_power_law(averaged, plain.scatter * fair, plain.scatter_error, plain.used)
    left = _share_left(pulses.mean, total)
    mismatch_law = fit_power_law(averaged, plain.mismatch * fair / left, plain.mismatch_error / left, plain.used)
    return ScatterCurves(
        scatter_law=scatter_law,
        shuffled_law=fit_power_law(averaged, mixed.scatter * fair, mixed.scatter_error, mixed.used),
        mismatch_law=mismatch_law,
        shuffled_ratio=_shuffled_ratio(plain, mixed, np.isfinite(fair)),
        pulses_averaged=averaged,
        toas_used=plain.used,
        toas_set_aside=total - plain.used,
        toa_scatter=plain.scatter,
        toa_scatter_error=plain.scatter_error,
        toa_scatter_fit=scatter_law.curve,
        toa_scatter_shuffled=mixed.scatter,
        toa_scatter_shuffled_error=mixed.scatter_error,
        toa_scatter_radiometer=plain.radiometer,
        mean_mismatch=plain.mismatch,
        mean_mismatch_error=plain.mismatch_error,
        mean_mismatch_fit=mismatch_law.curve * left,
        mean_mismatch_shuffled=mixed.mismatch,
        mean_mismatch_radiometer=plain.noise_mismatch,
        in_order=in_order,
    )


@dataclass(frozen=True)
class _Statistics:
    """(size,) statistics of the averages that are bright enough to trust."""

    used: NDArray[np.int64]
    scatter: Curve
    scatter_error: Curve
    radiometer: Curve
    mismatch: Curve
    mismatch_error: Curve
    noise_mismatch: Curve

    @classmethod
    def of(cls, sizes: list[TimedAverages], least_snr: float) -> _Statistics:
        found = cls(np.zeros(len(sizes), np.int64), *np.full((6, len(sizes)), np.nan))
        relative_spread = 0.0
        for index, size in enumerate(sizes):
            trusted = size.snr >= least_snr
            found.used[index] = trusted.sum()
            if trusted.sum() < FEWEST_AVERAGES:
                continue
            found.scatter[index], found.scatter_error[index] = scatter_of(size.toa[trusted])
            found.radiometer[index] = np.sqrt(np.mean(size.error[trusted] ** 2, dtype=np.float64))
            mismatch = size.mismatch[trusted].astype(np.float64)
            spread = max(mismatch.std(ddof=1), _LEAST_MISMATCH_SPREAD * mismatch.mean())
            if len(mismatch) < _AVERAGES_FOR_SPREAD:
                spread = max(spread, relative_spread * mismatch.mean())
            elif mismatch.mean() > 0:
                relative_spread = spread / mismatch.mean()
            found.mismatch[index] = mismatch.mean()
            found.mismatch_error[index] = spread / np.sqrt(len(mismatch))
            found.noise_mismatch[index] = size.noise_mismatch[trusted].mean(dtype=np.float64)
        return found


def _share_left(mean: MeanPulse, averages: NDArray[np.int64]) -> Curve:
    """(size,): of the mismatch, since a template made from the data shares one part in `averages` with each."""
    if mean.template is None or not mean.template.is_from_data:
        return np.ones(len(averages))
    return 1 - 1 / np.maximum(averages, 2)


def _shuffled_ratio(plain: _Statistics, mixed: _Statistics, fair: NDArray[np.bool_]) -> Estimate | Unsupported:
    long_enough = 2 ** np.arange(len(fair)) >= _RATIO_LEAST_ROWS
    measured = fair & (plain.scatter > 0) & (mixed.scatter > 0) & (plain.used >= _RATIO_FEWEST_AVERAGES)
    candidates = np.flatnonzero(long_enough & measured)
    if not candidates.size:
        return Unsupported("too few averages of four or more rows could be timed")
    size = candidates[abs(np.log(plain.used[candidates] / _RATIO_BEST_AVERAGES)).argmin()]
    ratio = plain.scatter[size] / mixed.scatter[size]
    spread = np.hypot(plain.scatter_error[size] / plain.scatter[size], mixed.scatter_error[size] / mixed.scatter[size])
    return Estimate(float(ratio), float(ratio * spread))
