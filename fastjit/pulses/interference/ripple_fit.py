"""Fitting the lines of ripple in every row, so that they can be taken out.

The mains wanders, so a row's amplitude and phase are fitted to its neighbours: to as many as best predict a row that
is left out. That is all of them for a steady line, which then adds next to no noise when it is subtracted.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.groups import GroupProfiles, SubbandGroups
from fastjit.pulses.interference.in_step import FEWEST_CYCLES
from fastjit.pulses.interference.periodogram import Line
from fastjit.pulses.interference.phasors import Projections, project
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.interference.ripple import GroupRipple, Ripple
from fastjit.pulses.interference.ripple_search import CleanRows
from fastjit.pulses.sweeps import Sweep, run_sweeps
from fastjit.reducers.sums import Total

_ROUNDS = 2  # the second fits what the lines leaked into each other in the first
_WIDENING = 3  # from each number of neighbours that is tried to the next
_RIDGE = 1e-4  # keeps the fit finite where the quiet bins cannot tell a wave's phase from its amplitude
_UNPREDICTABLE = 4.0  # times the noise: if the neighbours leave more of a line, each row is fitted alone


def fit_ripple(clean: CleanRows, lines: tuple[Line, ...], noise: float, dropout: NDArray[np.bool_]) -> Ripple:
    """`noise` is the rms of the white noise in a bin. The ripple is taken to vanish in the (row,) dropouts."""
    cube = clean.cube
    observation = cube.plan.observation
    cycles = np.array([line.cycles.value for line in lines])
    ripple = Ripple(cycles * observation.header.gate, np.zeros((observation.pulses, len(lines)), np.complex64))
    rows = clean.rows
    for round_ in range(_ROUNDS):
        remainder = dataclasses.replace(clean, cube=dataclasses.replace(cube, ripple=ripple))
        parts = remainder.measure("Fitting ripple", project, cycles)
        for index, line in enumerate(lines):
            sums = _line_sums(parts, index, is_pulsar_free=clean.quiet.clean)
            amplitude, misfit = _fit_to_neighbours(sums, line.cycles.value, cube.pulse_number, rows)

            resolved = clean.quiet.clean and ripple.cycles[index] >= FEWEST_CYCLES
            power = line.amplitude.value**2 * sums[1].real.mean() / 4
            if round_ == _ROUNDS - 1 and resolved and min(misfit, power) > _UNPREDICTABLE * noise**2:
                amplitude[rows] = _solve(sums)
            ripple.amplitude[:, index] += np.where(dropout, 0, amplitude)
    return ripple if cube.plan.subbands == 1 else _with_subband_gains(ripple, clean)


def _with_subband_gains(ripple: Ripple, clean: CleanRows) -> Ripple:
    """The pass summed the groups before the ripple was known, so it is fitted in their quiet bins as well."""
    groups = SubbandGroups(clean.cube, clean.drift)
    summed = groups.summed_ripple(ripple, slice(None))
    sweep = Sweep(
        groups, functools.partial(_normal_equations, ripple.cycles, clean.quiet), (summed.amplitude, summed.delay)
    )
    ((matrix, vector),) = run_sweeps(clean.cube.runner, [sweep])
    gains = np.einsum("sij,sj->si", np.linalg.pinv(matrix.value, hermitian=True), vector.value)
    return dataclasses.replace(ripple, subband_gains=gains)


def _normal_equations(
    cycles: NDArray[np.float64], quiet: QuietBins, groups: GroupProfiles, amplitude: NDArray[Any], delay: NDArray[Any]
) -> tuple[Total, Total]:
    """For each subband's multiples of `GroupRipple.shapes`."""
    shapes = GroupRipple(cycles, amplitude, delay).shapes(len(quiet.mask))[..., quiet.mask]
    shapes -= shapes.mean(axis=-1, keepdims=True)
    values = groups.profiles[..., quiet.mask]
    if not quiet.clean:  # differences between groups cancel the emission
        shapes = np.diff(shapes, axis=0)
        values = np.diff(values, axis=0)
    known = np.isfinite(values[..., 0])
    matrix = np.einsum("gs,gij->sij", known, shapes @ shapes.swapaxes(1, 2))
    vector = np.sum(np.nan_to_num(values) @ shapes.swapaxes(1, 2), axis=0)
    return Total(matrix), Total(vector)


def _line_sums(parts: list[Projections], line: int, is_pulsar_free: bool) -> NDArray[np.complex128]:
    """(3, row): one line's total, gain and mirror."""
    sums = np.hstack([[part.total[:, line], part.gain[:, line], part.mirror[:, line]] for part in parts])
    if not is_pulsar_free:
        sums[0] -= sums[0].mean()
    return sums


def _fit_to_neighbours(
    sums: NDArray[np.complex128], cycles: float, pulse_number: NDArray[np.int64], rows: NDArray[np.int64]
) -> tuple[NDArray[np.complex128], float]:
    """The amplitude in every row, from the sums of some `rows`, and the variance in a bin that it leaves in those."""
    carrier = np.exp(2j * np.pi * (cycles % 1) * (pulse_number - pulse_number[0]))
    own = sums * carrier[rows].conj() ** np.array([[1], [0], [2]])
    running = np.pad(np.cumsum(own, axis=1), ((0, 0), (1, 0)))
    time = pulse_number[rows]

    def within(reach: float, of: NDArray[np.int64]) -> NDArray[np.complex128]:
        return running[:, np.searchsorted(time, of + reach, "right")] - running[:, np.searchsorted(time, of - reach)]

    reaches = [float(np.median(np.diff(time)))]
    while reaches[-1] < np.ptp(pulse_number):
        reaches.append(_WIDENING * reaches[-1])
    misfits = [_misfit(own, _solve(within(reach, time) - own)) for reach in reaches]
    best = int(np.argmin(misfits))
    return _solve(within(reaches[best], pulse_number)) * carrier, misfits[best]


def _solve(sums: NDArray[Any]) -> NDArray[np.complex128]:
    """The least-squares amplitudes for (3, row) sums; 0 where no row went into them."""
    total, gain, mirror = sums
    gain = gain.real * (1 + _RIDGE)
    determinant = np.where(gain > _RIDGE, gain**2 - abs(mirror) ** 2, np.inf)
    return 2 * (gain * total - mirror * total.conj()) / determinant


def _misfit(sums: NDArray[Any], amplitude: NDArray[np.complex128]) -> float:
    total, gain, mirror = sums
    predicted = (gain * amplitude + mirror * amplitude.conj()) / 2
    return float(np.mean(abs(total - predicted) ** 2 / gain.real))
