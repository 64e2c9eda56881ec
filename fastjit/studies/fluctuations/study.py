"""Summing the spectra of every stretch."""

import dataclasses
import functools

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.studies.energies.result import Energies
from fastjit.studies.fluctuations.figures import modulation, spectra
from fastjit.studies.fluctuations.result import Fluctuations
from fastjit.studies.fluctuations.spectra import describe_fluctuations, plan_fluctuations
from fastjit.studies.fluctuations.sums import FluctuationLayout, FluctuationSums
from fastjit.studies.study import Sweeping, Topic, study


@study(Fluctuations, Topic.VARIABILITY, [modulation, spectra])
def fluctuation_spectra(pulses: Pulses, energies: Energies) -> Sweeping[Fluctuations]:
    mean = pulses.mean
    layout = plan_fluctuations(mean.profile, mean.noise.window, pulses.pulse_number, pulses.pulses_per_row)
    sums = yield from pulses.sweep(functools.partial(_sum, layout))
    found = describe_fluctuations(layout, sums, mean.noise.window, mean.drift.rate)
    return dataclasses.replace(found, on_energy=energies.on, off_energy=energies.off)


def _sum(layout: FluctuationLayout, stretch: Stretch) -> FluctuationSums:
    return FluctuationSums.of(layout, stretch.profiles, stretch.pulse_number, stretch.variance, stretch.row)
