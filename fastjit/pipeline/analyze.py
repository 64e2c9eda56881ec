"""The main job: which stages run, and in what order."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.alignment import align
from fastjit.analysis.template import Template
from fastjit.errors import InputError
from fastjit.formats.opening import open_observation
from fastjit.formats.output import output_folder
from fastjit.formats.results import Results, ResultsWriter, open_results
from fastjit.formats.stamps import RESULTS
from fastjit.pipeline import band, subbands
from fastjit.pipeline.cube_pass import Guess, block_tasks
from fastjit.pipeline.pieces import Piece, joined
from fastjit.pipeline.plan import Plan
from fastjit.pipeline.runner import Progress, Runner, current_client
from fastjit.pipeline.summary import READING, summarise, time_budget
from fastjit.pipeline.survey import is_good, survey
from fastjit.pipeline.templates import load_template

logger = logging.getLogger(__name__)

_IN_MEMORY_BYTES = 128 * 2**20


def analyze(
    observation: Any,
    *,
    template: Any = None,
    band: tuple[float, float] | None = None,
    subbands: int | None = None,
    group: int | None = None,
    per_channel: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    profile: bool = False,
) -> Results:
    """Measure TOAs, ACFs, correlations between frequencies and principal components in one pass.

    `observation` is anything that `fastjit.open` takes. `template` is a file or a (bin,) array; by
    default one is made from the data. `band` keeps (low, high) MHz. Channels are summed into
    `subbands` and rows into groups of `group`: 24 and 36, or fewer for small data. `per_channel` also
    times every profile. With an `output` folder the results are saved there and an interrupted call
    resumes. The work runs on the current Dask client, unless there is none or `threads` is given.
    `progress(stage, done, total)` is called as tasks end, and `profile` adds timings to the summary.
    """
    start = time.perf_counter()
    plan = Plan.make(open_observation(observation), band, subbands, group, per_channel)
    given = None if template is None else load_template(template, plan.observation.bins)
    if template is not None and not isinstance(template, str | os.PathLike):
        template = "an array"
    options = {
        "template": template and os.fspath(template),
        "band": None if band is None else [float(edge) for edge in band],
        "subbands": plan.subbands,
        "group": plan.group,
        "per_channel": bool(per_channel),
    }
    with contextlib.ExitStack() as stack:
        staging = scratch = None
        if output is not None:
            job = stack.enter_context(output_folder(output, RESULTS, _identity(plan, given), overwrite))
            staging, scratch = job.staging, job.scratch
        elif plan.left_bytes > _IN_MEMORY_BYTES and (threads or not current_client()):  # workers spill by themselves
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fastjit-")))
        runner, writer = stack.enter_context(Runner(threads, progress)), ResultsWriter(staging)
        summary, costs = _run(plan, given, runner, scratch, writer)
        summary["options"] = options
        if profile:
            summary["profile"] = time_budget(plan, runner.seconds, costs, writer.seconds, time.perf_counter() - start)
        results = writer.finish(summary)
    return results if output is None else open_results(output)


def _identity(plan: Plan, given: Template | None) -> str | None:
    """Everything that the pieces depend on."""
    return plan.observation.identity(
        plan.channels, plan.subbands, plan.group, plan.per_channel, given and given.profile.tobytes()
    )


def _run(
    plan: Plan, given: Template | None, runner: Runner, scratch: Path | None, writer: ResultsWriter
) -> tuple[dict[str, Any], list[dict[str, float]]]:
    observation, warnings = plan.observation, list(plan.observation.warnings)
    number = observation.rows.pulse_number
    guess, alignment = survey(plan, given, runner) if plan.subbands > 1 or plan.per_channel else (None, None)
    data = _read_cube(plan, guess, runner, scratch)
    weights, channel_rows, costs = zip(*runner.stream("Counting", data.tasks(_tally)), strict=True)
    row_weight = np.concatenate(weights)
    if not row_weight.any():
        raise InputError(
            f"{observation.name}: every profile is zapped, constant or NaN; check the data and their weights."
        )

    sample, rows = band.take_sample(data, row_weight > 0)
    with runner.timing("Solving"):
        if alignment is None or len(alignment.variances) < len(sample):
            alignment = align(sample, number[rows], number.mean(), given)
    if len(sample) < (usable := int(np.count_nonzero(row_weight))) and alignment.template:
        alignment = dataclasses.replace(alignment, drift=band.fit_whole_drift(data, alignment, usable))
    mean = band.find_mean_pulse(data, alignment, sample, given, writer, warnings)
    pulses = band.measure_pulses(data, mean, writer)

    if guess and not is_good(guess, mean, plan):
        logger.info("The first rows read gave a poor drift or template, so the cube is read a second time.")
        guess = Guess(mean.drift, mean.template if plan.per_channel else None)
        data = _read_cube(plan, guess, runner, scratch)
    weakest = subbands.time_groups(data, mean, guess, row_weight, writer, warnings)
    if guess and plan.per_channel:
        subbands.collect_channels(data, mean, guess, writer, warnings)
    summary = summarise(plan, mean, pulses, weakest, int(np.sum(channel_rows)), warnings)
    return summary, [cost for batch in costs for cost in batch]


def _read_cube(plan: Plan, guess: Guess | None, runner: Runner, scratch: Path | None) -> band.Scrunched:
    folder = None
    if scratch:
        # Another CPU rounds the guess differently, and its pieces must not mix with these.
        told = guess and (guess.drift.rate, guess.template and guess.template.profile.tobytes())
        folder = scratch / hashlib.sha256(repr(told).encode()).hexdigest()[:16]
        folder.mkdir(exist_ok=True)
    return band.Scrunched(plan, runner, runner.keep(READING, block_tasks(plan, plan.blocks, guess, folder)))


def _tally(batch: band.Batch, *pieces: Piece) -> tuple[NDArray[np.float64], int, list[dict[str, float]]]:
    """The weight of each row, the count of profiles that are not zapped, and what each piece cost."""
    return (
        joined("row_weight", pieces),
        int(joined("channel_rows", pieces).sum()),
        [piece.seconds for piece in pieces],
    )
