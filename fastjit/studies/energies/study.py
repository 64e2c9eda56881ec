"""Summing each row on the pulse and off it."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import OffPulse, longest_run
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.studies.energies.figures import energies
from fastjit.studies.energies.result import Energies
from fastjit.studies.study import Sweeping, Topic, study

_BRIGHTEST = 20  # rows that are listed


@study(Energies, Topic.VARIABILITY, [energies])
def measure_energies(pulses: Pulses) -> Sweeping[Energies]:
    window = pulses.mean.noise.window
    mean_energy = float(pulses.mean.profile[~window.mask].sum())
    on = off = np.full(len(pulses.usable), np.nan)
    if mean_energy > 0:
        sums = yield from pulses.sweep(functools.partial(_sum, energy_weights(window)))
        on, off = pulses.with_zapped(sums.joined()).T / mean_energy

    candidates = np.flatnonzero(np.isfinite(on) & ~pulses.interference.flagged)
    brightest = candidates[np.argsort(-on[candidates], kind="stable")[:_BRIGHTEST]]
    return Energies(on=on, off=off, brightest_row=brightest)


def energy_weights(window: OffPulse) -> NDArray[np.float32]:
    """(bin, 2): the weights of the on-pulse and off-pulse sums.

    The off-pulse sum is over as many bins as the on-pulse one, or half of those there are. It is taken above
    the level of the rest, and scaled so that white noise scatters both energies alike.
    """
    on = ~window.mask
    origin = longest_run(window.mask)[0]
    quiet = (np.flatnonzero(np.roll(window.mask, -origin)) + origin) % len(on)
    size = min(int(on.sum()), len(quiet) // 2)
    off = np.zeros(len(on))
    off[quiet[:size]] = 1
    off[quiet[size:]] = -size / (len(quiet) - size)
    on_variance = on.sum() * (1 + on.sum() / len(quiet))  # with that of the baseline
    return np.column_stack([on, off * np.sqrt(on_variance / (off @ off))]).astype(np.float32)


def _sum(weights: NDArray[np.float32], stretch: Stretch) -> Rowwise[NDArray[np.float64]]:
    return Rowwise.of((stretch.profiles @ weights).astype(np.float64))
