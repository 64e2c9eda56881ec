"""The transform across each pulse as a series in time, and smoothed copies of it for the long periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.studies.fluctuations.layout import Layout

#: The rms width of the Gaussian that smooths a series, in the slots of the result. Fast modulation then leaves
#: aliases of under 10⁻⁵ of its power in the band that is searched.
SMOOTHING = 0.75
_REACH = 3  # slots on either side of the nearest, beyond which that Gaussian is below 10⁻⁴
_LEAST_FILLING = 0.4  # of a usual slot's rows; a slot with fewer lies in a gap


@dataclass(frozen=True)
class Series:
    slot: NDArray[np.int64]  # (row,), rising: the place of each on an even grid in time
    on: NDArray[np.complex64]  # (row, wave), across the main pulse
    off: NDArray[np.complex64]  # (row, wave), across as many off-pulse bins
    quiet: NDArray[np.float32]  # (row, quiet bin)

    @classmethod
    def of(cls, layout: Layout, profiles: NDArray[np.float32], pulse_number: NDArray[np.int64]) -> Series:
        """From finite, aligned, baseline-free (row, bin) profiles, and their (row,) pulse numbers."""
        return cls(
            slot=np.rint((pulse_number - layout.first_pulse) / layout.pulses_per_row).astype(np.int64),
            on=layout.across(profiles, layout.on_bins),
            off=layout.across(profiles, layout.off_bins),
            quiet=profiles.take(layout.quiet_bins, axis=1),
        )


@dataclass(frozen=True)
class SmoothedSums:
    """Weighted sums of a series about each slot of a coarser grid. Joined stretches may hold a slot more than once."""

    slot: NDArray[np.int64]
    weight: NDArray[np.float32]  # (slot,)
    on: NDArray[np.complex64]
    off: NDArray[np.complex64]
    quiet: NDArray[np.float32]

    @classmethod
    def of(cls, series: Series, step: int) -> SmoothedSums:
        """Each new slot stands for `step` of the old."""
        nearest, within = np.divmod(series.slot + step // 2, step)
        blocks, block = np.unique(nearest, return_inverse=True)
        reach = np.arange(-_REACH, _REACH + 1)
        slot = np.unique(blocks[:, None] + reach)
        distance = (np.arange(step) - step // 2) / step - reach[:, None]
        kernel = np.exp(-0.5 * (distance / SMOOTHING) ** 2).astype(np.float32) / step

        def smoothed(values: NDArray[Any]) -> NDArray[Any]:
            real = values.view(np.float32)
            gridded = np.zeros((len(blocks), step, real.shape[1]), np.float32)
            gridded[block, within] = real
            shares = kernel @ gridded
            total = np.zeros((len(slot), real.shape[1]), np.float32)
            for index, offset in enumerate(reach):
                total[np.searchsorted(slot, blocks + offset)] += shares[:, index]
            return total.view(values.dtype)

        weight = smoothed(np.ones((len(series.slot), 1), np.float32))[:, 0]
        return cls(slot, weight, smoothed(series.on), smoothed(series.off), smoothed(series.quiet))

    def means(self) -> Series:
        """The smoothed series, without the slots that lie in gaps."""
        order = np.argsort(self.slot, kind="stable")
        slot, firsts = np.unique(self.slot[order], return_index=True)
        weight = np.add.reduceat(self.weight[order], firsts)
        kept = weight >= _LEAST_FILLING * np.average(weight, weights=weight)

        def mean(sums: NDArray[Any]) -> NDArray[Any]:
            return np.add.reduceat(sums[order], firsts)[kept] / weight[kept, None]

        return Series(slot[kept], mean(self.on), mean(self.off), mean(self.quiet))
