"""Summing the spectra of every stretch, and searching them."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.energies.result import Energies
from fastjit.studies.fluctuations.figures import modulation, spectra
from fastjit.studies.fluctuations.findings import findings
from fastjit.studies.fluctuations.layout import Layout
from fastjit.studies.fluctuations.modulation import Moments, modulation_index
from fastjit.studies.fluctuations.periodicity import find_periodicity
from fastjit.studies.fluctuations.result import Fluctuations
from fastjit.studies.fluctuations.series import Series, SmoothedSums
from fastjit.studies.fluctuations.spectra import smoothing_step, with_signed_waves
from fastjit.studies.fluctuations.sums import LongitudeSums, SpectrumSums
from fastjit.studies.study import Sweeping, Topic, study


@study(Fluctuations, Topic.VARIABILITY, [modulation, spectra], findings)
def fluctuation_spectra(pulses: Pulses, energies: Energies) -> Sweeping[Fluctuations]:
    window = pulses.mean.noise.window
    layout = Layout.of(pulses.mean.profile, window, pulses.pulse_number, pulses.pulses_per_row)
    sweep = pulses.sweep(functools.partial(_sum, layout), pulses.interference.flagged)
    moments, longitude, sums, smoothed = yield from sweep
    index, index_error = modulation_index(moments, layout.mean_profile, window)
    periodicity = find_periodicity(layout, sums, smoothed.joined(), pulses.observation.header.gate)

    weight = sums.weight.sum() or np.nan
    positive = np.arange(1, layout.length // 2 + 1)
    return Fluctuations(
        p3=periodicity.p3,
        p2=periodicity.p2,
        shortest_searched=periodicity.shortest,
        longest_searched=periodicity.longest,
        features=periodicity.features,
        significance=periodicity.significance,
        modulation_index=index,
        modulation_index_error=index_error,
        frequency=positive / (layout.length * layout.pulses_per_row),
        phase=layout.columns.mean(axis=1) / len(layout.mean_profile),
        lrfs=longitude.power[positive] / weight,
        wave=layout.signed_waves,
        two_dfs=with_signed_waves(sums.power.sum(axis=0))[positive] / weight,
        on_energy=energies.on,
        off_energy=energies.off,
    )


def _sum(
    layout: Layout, stretch: Stretch, flagged: NDArray[np.bool_]
) -> tuple[Moments, LongitudeSums, SpectrumSums, Rowwise[SmoothedSums]]:
    """The spectra take flagged rows as gaps, since interference and dropouts often recur like clockwork."""
    kept = ~flagged if flagged.any() else slice(None)
    profiles = stretch.profiles[kept]
    series = Series.of(layout, profiles, stretch.pulse_number[kept])
    return (
        Moments.of(stretch, layout.mean_profile),
        LongitudeSums.of(layout.in_columns(profiles), series.slot, layout.length),
        SpectrumSums.of(series, layout.length, stretch.row[kept] / stretch.all_rows),
        Rowwise.of(SmoothedSums.of(series, smoothing_step(layout.length))),
    )
