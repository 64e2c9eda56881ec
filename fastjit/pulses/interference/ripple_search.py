"""Looking for ripple: at the multiples of 50 and 60 Hz, and wherever the quiet bins plainly show a sinusoid."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.arrays import wrap
from fastjit.pulses.drift import Drift
from fastjit.pulses.interference import periodogram
from fastjit.pulses.interference.in_step import FEWEST_CYCLES
from fastjit.pulses.interference.periodogram import Line
from fastjit.pulses.interference.phasors import measure_phasors
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.pulses.stretches import cut_into_stretches
from fastjit.pulses.summed_cube import SummedCube
from fastjit.results.estimate import Estimate, Unsupported, none_found

MAINS_TOLERANCE = 0.01  # of the nominal frequency, within which power grids keep

_MAINS = 50.0, 60.0  # Hz
_HARMONICS = range(1, 7)
_FEWEST_ROWS = 16  # for a periodogram
_RESOLVED_CYCLES = 2  # in a row: with more, one row can tell a line from those a cycle away
_FAINTEST = 1e-4  # of the pulse's height: rounding could make a weaker line
_RESOLUTION = 2  # cycles over the whole observation, within which two frequencies are one
_HARMONIC_SIGMA = 5.0  # within which a line must be a multiple of the strongest

_WHOLE_CYCLES = 0.1  # how near to a whole number a line's cycles in a turn must be, for it to be in step


@dataclass(frozen=True)
class CleanRows:
    """The rows that hold no other interference, as they were before their drift was taken out."""

    cube: SummedCube
    quiet: QuietBins
    drift: Drift
    stretches: list[NDArray[np.int64]]

    @classmethod
    def of(cls, cube: SummedCube, quiet: QuietBins, drift: Drift, flagged: NDArray[np.bool_]) -> CleanRows:
        stretches = [rows[~flagged[rows]] for rows in cut_into_stretches(cube)]
        return cls(cube, quiet, drift, [rows for rows in stretches if rows.size])

    @property
    def rows(self) -> NDArray[np.int64]:
        return np.concatenate([np.empty(0, np.int64), *self.stretches])

    def measure(self, stage: str, function: Any, cycles: NDArray[np.float64]) -> list[Any]:
        """What a function of `phasors` makes of each stretch, for lines of so many (line,) cycles in a turn."""
        in_span = cycles * self.cube.plan.observation.header.gate
        tasks = []
        for rows in self.stretches:
            delay = self.drift.at(self.cube.pulse_number[rows])
            work = functools.partial(function, quiet=self.quiet.mask, delay=delay, cycles=in_span)
            tasks.append(self.cube.rows_task(work, rows))
        return list(self.cube.runner.stream(stage, tasks))


@dataclass(frozen=True)
class _Trial:
    cycles: float  # in a turn
    mains: float | None  # the nominal Hz, if it is a line of the mains


def mains_frequencies(span: float, bins: int) -> NDArray[np.float64]:
    """The nominal lines, in Hz, that bins which span so many seconds can resolve."""
    lines = np.unique(np.outer(_MAINS, _HARMONICS))
    return lines[lines * span + 1 < bins / 2]


def find_lines(clean: CleanRows) -> tuple[Line, ...] | Unsupported:
    """The significant lines."""
    plan = clean.cube.plan
    rows = clean.rows
    if len(rows) < 2:
        return Unsupported("nearly every row holds other interference")
    can_follow = plan.pulses_per_row == 1 and len(rows) >= _FEWEST_ROWS
    trials = _trials(clean, can_follow)

    found = {}
    if trials:
        cycles = np.array([trial.cycles for trial in trials])
        phasors = np.concatenate(clean.measure("Seeking ripple", measure_phasors, cycles))
        pulse = clean.cube.pulse_number[rows] - clean.cube.pulse_number[rows[0]]
        with clean.cube.runner.timing("Solving"):
            for index, trial in enumerate(trials):
                own = phasors[:, :, index].T.astype(np.complex128)
                line = _follow(own, pulse, trial, clean) if can_follow else _in_step(own, trial)
                if line and line.amplitude.value > _FAINTEST * np.ptp(clean.quiet.pulse):
                    found[trial] = line
    if found:
        return _of_one_mains(found, int(pulse[-1]) + 1)

    if plan.pulses_per_row > 1:
        return Unsupported("averaging many pulses in a row washes it out")
    if not plan.observation.period:
        return Unsupported("the period is not known")
    if not any(trial.mains for trial in trials):
        return Unsupported("there are too few rows, or the bins are too long, to look for 50 or 60 Hz")
    return none_found("no line near a multiple of 50 or 60 Hz stands above the noise")


def _trials(clean: CleanRows, can_follow: bool) -> list[_Trial]:
    """The lines of the mains, and any others that the sample showed."""
    observation = clean.cube.plan.observation
    gate = observation.header.gate
    trials = []
    if observation.period and can_follow:
        for hertz in mains_frequencies(observation.period * gate, observation.bins).tolist():
            trials.append(_Trial(hertz * observation.period, hertz))

    seen = [] if clean.quiet.steady_ripple is None else clean.quiet.steady_ripple.cycles.tolist()
    if clean.quiet.tone:
        seen.append(clean.quiet.tone)
    for cycles in np.divide(seen, gate).tolist():
        if not any(abs(cycles - trial.cycles) <= _same_line(trial) for trial in trials):
            trials.append(_Trial(cycles, None))
    return trials


def _same_line(trial: _Trial) -> float:
    """The cycles within which a line that was seen in the sample needs no trial of its own."""
    if trial.mains is None:
        return 1.0
    return min(MAINS_TOLERANCE * trial.cycles + _WHOLE_CYCLES / 2, 2 * _WHOLE_CYCLES)


def _in_step(phasors: NDArray[np.complex128], trial: _Trial) -> Line | None:
    """Only a line with whole cycles in a turn survives in rows of many pulses."""
    whole = round(trial.cycles)
    amplitude = periodogram.steady_amplitude(phasors)
    if amplitude is None or abs(trial.cycles - whole) > _WHOLE_CYCLES:
        return None
    return Line(Estimate(float(whole), _WHOLE_CYCLES / 2), amplitude)


def _follow(phasors: NDArray[np.complex128], pulse: NDArray[np.int64], trial: _Trial, clean: CleanRows) -> Line | None:
    """Follow one trial's (3, row) phasors from row to row."""
    in_span = trial.cycles * clean.cube.plan.observation.header.gate
    in_step = clean.quiet.clean and in_span >= FEWEST_CYCLES and periodogram.steady_amplitude(phasors)
    if not in_step:
        phasors = phasors - phasors.mean(axis=1, keepdims=True)  # what every row shares belongs to the pulsar
    reach = MAINS_TOLERANCE * trial.cycles if trial.mains else 0.5
    line = periodogram.coherent_line(phasors[0], pulse, trial.cycles, reach)
    if in_span <= _RESOLVED_CYCLES:
        return line
    if line:
        return None if periodogram.is_alias(phasors, pulse, line) else line
    # One row alone places a tone too roughly to call it the mains, but for the fundamentals.
    if trial.mains in _MAINS or (trial.mains and MAINS_TOLERANCE * in_span > 0.5):
        return periodogram.incoherent_line(phasors, trial.cycles)
    return None


def _of_one_mains(found: dict[_Trial, Line], pulses: int) -> tuple[Line, ...]:
    """A strong line leaks into the trials of others, but not at a multiple of its own frequency."""
    mains_lines = {trial.mains: line for trial, line in found.items() if trial.mains}
    lines = [line for trial, line in found.items() if not trial.mains]
    if mains_lines:
        strongest = max(mains_lines, key=lambda hertz: _significance(mains_lines[hertz]))
        fundamental = next(hertz for hertz in _MAINS if strongest % hertz == 0)
        reference = mains_lines[strongest].cycles
        for hertz, line in mains_lines.items():
            expected = reference.scaled(hertz / strongest)
            slack = _HARMONIC_SIGMA * expected.error + _RESOLUTION / pulses
            if hertz % fundamental == 0 and abs(wrap(line.cycles.value - expected.value)) <= slack:
                lines.append(line)

    distinct: list[Line] = []
    for line in sorted(lines, key=lambda line: -line.amplitude.value):
        if not any(_coincide(line, other, pulses) for other in distinct):
            distinct.append(line)
    return tuple(distinct)


def _coincide(line: Line, other: Line, pulses: int) -> bool:
    """Whether two trials found one line."""
    return abs(line.cycles.value - other.cycles.value) < 2 * other.cycles.error + _RESOLUTION / pulses


def _significance(line: Line) -> float:
    return line.amplitude.value / max(line.amplitude.error, 1e-300)
