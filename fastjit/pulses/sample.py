"""The drift and the noise of the whole observation, from as many of its rows as may be in one place."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.plan import spread_rows
from fastjit.errors import InputError
from fastjit.profiles.noise import measure_noise
from fastjit.profiles.template import Template
from fastjit.pulses.alignment import Alignment, align, aligned_rows, refit_drift, time_sums
from fastjit.pulses.choices import Choices
from fastjit.pulses.drift import Drift
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.pulses.stretches import cut_into_stretches
from fastjit.pulses.summed_cube import SummedCube
from fastjit.reducers.sums import ProfileSums


@dataclass(frozen=True)
class Sample:
    profiles: NDArray[np.float32]  # (row, bin), less drift and baseline
    alignment: Alignment
    rows: NDArray[np.int64]  # (row,): the index of each in the observation

    def mean(self, given: Template | None) -> MeanPulse:
        """Which stands for that of all the rows, until they are aligned."""
        variance = self.alignment.noise.window.variance(self.profiles)
        sums = ProfileSums.of(self.profiles, variance, np.zeros(len(variance), np.int64))
        return MeanPulse.of(sums, self.alignment, given)

    def with_drift(self, drift: Drift) -> "Sample":
        """With a slightly better drift for the rest of the rows. Its own stay as they are."""
        return dataclasses.replace(self, alignment=dataclasses.replace(self.alignment, drift=drift))

    def with_unflagged_noise(self, flagged: NDArray[np.bool_]) -> "Sample":
        """With the colour of the noise also measured without the (row,) flagged rows of the observation."""
        noise = self.alignment.noise
        spoilt = flagged[self.rows]
        if noise.pooled is None or not spoilt.any():
            return self
        colour = measure_noise(self.profiles[~spoilt], noise.window).on_average.colour
        noise = dataclasses.replace(noise, pooled_unflagged=colour)
        return dataclasses.replace(self, alignment=dataclasses.replace(self.alignment, noise=noise))

    def realigned(self, cube: SummedCube, drift: Drift) -> "Sample":
        """The same rows, read again and shifted by another drift."""
        (profiles,) = cube.runner.stream("Sampling", [cube.rows_task(np.asarray, self.rows)])
        aligned = aligned_rows(profiles, cube.pulse_number[self.rows], drift, self.alignment.noise.window)
        return dataclasses.replace(self.with_drift(drift), profiles=aligned)


def take_sample(cube: SummedCube, surveyed: Alignment | None, choices: Choices) -> Sample:
    """The survey's alignment stands if it saw as many rows as the sample holds."""
    usable = np.flatnonzero(cube.usable)
    if not usable.size:
        name = cube.plan.observation.name
        raise InputError(f"{name}: every profile is zapped, constant or NaN; check the data and their weights.")
    runs = [usable[run] for run in spread_rows(len(usable), cube.plan.sample_rows, 1)]
    tasks = [cube.rows_task(np.asarray, run) for run in runs]
    profiles = np.concatenate(list(cube.runner.stream("Sampling", tasks)))
    rows = np.concatenate(runs)
    pulse_number = cube.pulse_number[rows]

    alignment = surveyed
    if alignment is None or alignment.rows < len(profiles):
        with cube.runner.timing("Solving"):
            alignment = align(profiles, pulse_number, cube.pulse_number.mean(), choices.template, choices.window)
    if len(profiles) < len(usable) and alignment.template:
        alignment = _with_drift_of_all_rows(cube, alignment, len(usable))
    return Sample(aligned_rows(profiles, pulse_number, alignment.drift, alignment.noise.window), alignment, rows)


def _with_drift_of_all_rows(cube: SummedCube, alignment: Alignment, usable_rows: int) -> Alignment:
    tasks = []
    for rows in cut_into_stretches(cube):
        work = functools.partial(
            time_sums, pulse_number=cube.pulse_number[rows], alignment=alignment, all_rows=usable_rows
        )
        tasks.append(cube.rows_task(work, rows))
    timed = np.concatenate(list(cube.runner.stream("Fitting the drift", tasks)))
    return dataclasses.replace(alignment, drift=refit_drift(timed, alignment))
