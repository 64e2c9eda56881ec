"""A template from a file or an array, or made from data."""

import contextlib
import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.checkpoints import Checkpoint
from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan, spread_rows
from fastjit.engine.runner import Progress, Runner, task
from fastjit.errors import InputError
from fastjit.formats.core.cube import length
from fastjit.formats.core.observation import Observation
from fastjit.formats.core.watching import unchanged
from fastjit.formats.opening import open_observation, open_template
from fastjit.formats.outputs.single_file import output_file
from fastjit.formats.outputs.template_file import template_bytes
from fastjit.profiles.on_pulse import OnPulse, PhaseRanges
from fastjit.profiles.template import Template, check_template, denoise_template, normalise_template, resample
from fastjit.pulses.alignment import Alignment, align, remove_drift
from fastjit.pulses.survey import read_rows


def load_template(source: Any, bins: int, gate: float = 1.0) -> Template:
    """A template for profiles of so many bins that span `gate` turns.

    The profiles of a file, table or DataArray are summed over time, frequency and polarisation, as pat sums them.
    The template's `remarks` say what was guessed, summed, moved or resampled.
    """
    name = "template"
    remarks: list[str] = []
    if isinstance(source, str | os.PathLike | Observation) or hasattr(source, "attrs"):
        observation = open_template(source, bins, gate)
        name = observation.name
        source = _summed(observation)
        remarks = [*observation.remarks, *_what_is_summed(observation)]
        # Only an archive can say what it spans; anything else is taken to span what the data do.
        said = observation.header.gate if observation.period else gate
        if observation.bins != bins and abs(said - gate) > 1e-3 * gate:
            raise InputError(f"{name}: it spans {said:.4g} turns and the data {gate:.4g}; give one with their gate.")
    elif getattr(source, "shape", ())[1:] == (1,):
        source = source[:, 0]
    profile = check_template(source, None, name)
    if len(profile) != bins:
        remarks.append(f"Its {len(profile)} bins are taken to span what the data's {bins} do, and are resampled.")
    template = normalise_template(check_template(resample(profile, bins), bins, name))
    called = f"Template {name}" if name != "template" else "Template"
    return dataclasses.replace(template, remarks=tuple(f"{called}: {remark}" for remark in remarks))


def _what_is_summed(observation: Observation) -> list[str]:
    remarks = []
    if observation.pulses > 1:
        remarks.append(f"Its {observation.pulses} rows are summed.")
    if observation.channels > 1:
        moved = f" dedispersed to {observation.reference_frequency:.6g} MHz and" if observation.dm_left else ""
        remarks.append(f"Wherever one profile is needed, its {observation.channels} channels are{moved} summed.")
    return remarks


def _summed(observation: Observation) -> NDArray[np.float64]:
    if observation.pulses == observation.channels == observation.header.intensity_products == 1:
        first = slice(0, 1)  # as it is, since summing rounds to float32
        with np.errstate(all="ignore"):
            return observation.cube.samples(first, 0, first)[0, 0] * float(
                observation.cube.calibration(first).scale[0, 0, 0]
            )
    plan, profile = Plan.make(observation, None, 1, 1, per_channel=False), np.zeros(observation.bins)
    for block in block_tasks(plan, plan.blocks):
        sums = block.compute(scheduler="synchronous").sums
        profile += sums.row_weight @ np.nan_to_num(sums.band)
    if not profile.any():
        raise InputError(f"{observation.name}: all its profiles are zapped; give a template with a pulse in it.")
    return profile


def make_template(
    observation: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    band: tuple[float, float] | None = None,
    on_pulse: PhaseRanges | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> NDArray[np.float64]:
    """The denoised (bin,) mean profile, dedispersed and with any drift taken out; its baseline is 0 and its peak 1.

    `observation` is anything that `fastjit.open` takes. An `output` file is text if its name ends in .txt, .asc,
    .dat or .csv, a NumPy array if in .npy, and otherwise PSRFITS. The rest is as for `analyze`.
    """
    plan = Plan.make(open_observation(observation), band, 1, 1, per_channel=False)
    observation, rows = plan.observation, plan.observation.rows
    chosen = OnPulse.of(observation.name, on_pulse, observation.bins)
    with contextlib.ExitStack() as stack:
        if output is not None:
            file = stack.enter_context(output_file(output, overwrite, observation.sources))
        stack.enter_context(unchanged(observation))
        profile = _denoised_mean(plan, chosen, stack.enter_context(Runner(threads, progress)))
        if output is not None:
            width = abs(observation.header.channel_width or 0) * length(plan.channels)
            header = dataclasses.replace(observation.header, channel_width=width)
            epoch = rows.epoch_day[0], rows.epoch_seconds[0]
            file.write(template_bytes(Path(output), profile, header, observation.period, epoch))
    return profile


def _denoised_mean(plan: Plan, chosen: OnPulse | None, runner: Runner) -> NDArray[np.float64]:
    """The drift and the noise's colour come from a sample of the rows, and the mean from them all."""
    observation = plan.observation
    number = observation.rows.pulse_number
    runs = spread_rows(observation.pulses, plan.sample_rows, observation.cube.slab_shape[0])
    band, sampled = read_rows(plan, runs, runner, "Sampling")
    if not len(band):
        raise InputError(
            f"{observation.name}: its profiles are zapped, constant or NaN; check the data and their weights."
        )
    alignment = align(band, sampled, number.mean(), None, chosen.window if chosen else None)
    template = alignment.template
    if sum(map(length, runs)) < observation.pulses:
        tasks = [
            task(functools.partial(_sum_aligned, alignment, number[block]), checkpoint)
            for block, checkpoint in zip(plan.blocks, block_tasks(plan, plan.blocks), strict=True)
        ]
        rows = 0
        variance = 0.0
        total = np.zeros(observation.bins)
        for block_rows, block_variance, block_total in runner.stream("Summing", tasks):
            rows += block_rows
            variance += block_variance
            total += block_total
        template = denoise_template(total / rows, alignment.noise, variance / rows**2)
    if template is None:
        raise InputError(f"{observation.name}: no pulse stands above the noise; check the period and the DM.")
    return template.profile


def _sum_aligned(
    alignment: Alignment, number: NDArray[np.int64], checkpoint: Checkpoint
) -> tuple[int, float, NDArray[np.float64]]:
    """The count of a block's usable rows, the sum of their noise variances, and their (bin,) sum."""
    usable = checkpoint.sums.row_weight > 0
    aligned = remove_drift(checkpoint.sums.band[usable], number[usable], alignment.drift)
    return len(aligned), alignment.noise.window.variance(aligned).sum(), aligned.sum(axis=0, dtype=np.float64)
