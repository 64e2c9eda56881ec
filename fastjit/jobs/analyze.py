"""The main job: its options, its output folder, and resuming."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from typing import Any

from fastjit.engine.plan import Plan
from fastjit.engine.runner import Progress, Runner
from fastjit.formats.core.cube import length
from fastjit.formats.core.index_lists import IndexList, IndexRange
from fastjit.formats.core.selection import selection_of
from fastjit.formats.core.sources import sources_of
from fastjit.formats.core.stamps import RESULTS
from fastjit.formats.core.watching import unchanged
from fastjit.formats.opening import open_observation
from fastjit.formats.outputs.folder import output_folder
from fastjit.jobs.choosing import make_choices
from fastjit.jobs.time_budget import time_budget
from fastjit.limits import check_matrices
from fastjit.notebook.results import Results, open_results
from fastjit.profiles.on_pulse import PhaseRanges
from fastjit.pulses.choices import Choices
from fastjit.pulses.prepare import prepare, scratch_bytes
from fastjit.pulses.pulses import Pulses
from fastjit.report.page import REPORT, report_page
from fastjit.results.summary import SummaryBuilder
from fastjit.results.writer import ResultsWriter
from fastjit.studies.catalogue import STUDIES
from fastjit.studies.study import run_studies

logger = logging.getLogger(__name__)


def analyze(
    observation: Any,
    *,
    template: Any = None,
    band: tuple[float, float] | None = None,
    rows: IndexRange | None = None,
    zap_rows: IndexList | None = None,
    zap_channels: IndexList | None = None,
    on_pulse: PhaseRanges | None = None,
    subbands: int | None = None,
    group: int | None = None,
    per_channel: bool = False,
    exclude_rfi: bool = False,
    arrival_bins: float | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
    profile: bool = False,
) -> Results:
    """Measure jitter, and everything else that docs/results.md lists, in one pass over the data.

    `observation` is anything that `fastjit.open` takes. `template` is a file or a (bin,) array; by
    default one is made from the data, and a file of several channels gives each frequency its own.
    `band` keeps (low, high) MHz. Channels are summed into
    `subbands` and rows into groups of `group`: 24 and 36, or fewer for small data. `per_channel` also
    times every profile. `exclude_rfi` treats the rows and channels that are flagged as zapped.
    `arrival_bins` is the width, in bins, of the groups by arrival time.

    `rows`, `zap_rows` and `zap_channels` are as for `fastjit.open`. `on_pulse` is (low, high) in cycles of the mean
    profile, or a list of such ranges; it replaces the window that is found, and wraps through 0 if high is the lower.

    With an `output` folder the results are saved there, with report.html unless `report` is false, and an
    interrupted call resumes. The work runs on the current Dask client, unless there is none or `threads` is given.
    `progress(stage, done, total)` is called as tasks end, and `profile` adds timings to the summary.
    """
    start = time.perf_counter()
    observation = open_observation(observation, rows=rows, zap_rows=zap_rows, zap_channels=zap_channels)
    selection = selection_of(observation)
    plan = Plan.make(observation, band, subbands, group, per_channel)
    check_matrices(observation.name, plan.subbands, length(plan.channels) if per_channel else 0)
    sources = observation.sources + sources_of(template)
    choices = make_choices(plan, template, exclude_rfi=exclude_rfi, arrival_bins=arrival_bins, on_pulse=on_pulse)
    if template is not None:
        template = os.fspath(template) if isinstance(template, str | os.PathLike) else "an array"
    options = {
        "template": template,
        "band": None if band is None else [float(edge) for edge in band],
        "rows": selection.rows and list(selection.rows),
        "zap_rows": selection.zap_rows,
        "zap_channels": selection.zap_channels,
        "on_pulse": choices.on_pulse and [list(ends) for ends in choices.on_pulse.ranges],
        "subbands": plan.subbands,
        "group": plan.group,
        "per_channel": bool(per_channel),
        "exclude_rfi": choices.exclude_rfi,
        "arrival_bins": choices.arrival_bins,
    }

    with contextlib.ExitStack() as stack:
        job = None
        if output is not None:
            identity = _identity(plan, options, choices)
            job = stack.enter_context(output_folder(output, RESULTS, identity, overwrite, sources))
        stack.enter_context(unchanged(observation))
        runner = stack.enter_context(Runner(threads, progress))
        scratch = job.scratch if job else stack.enter_context(runner.scratch_folder(scratch_bytes(plan)))
        writer = ResultsWriter(job.staging if job else None)

        pulses = prepare(plan, choices, runner, scratch)
        summary = _run_and_store(pulses, writer) | {"options": options}
        if job:
            (job.staging / REPORT).unlink(missing_ok=True)  # of an interrupted run
        if job and report:
            with runner.timing("Drawing the report"):
                _add_report(writer, summary)
        if profile:
            summary["profile"] = time_budget(pulses.cube, writer.seconds, time.perf_counter() - start)
        stored = writer.finish(summary)
    return Results(stored) if output is None else open_results(output)


def _run_and_store(pulses: Pulses, writer: ResultsWriter) -> dict[str, Any]:
    """Store each result as it comes, and return the summary, which is in the order of the list of studies."""
    shares = {study: writer.put(study.result, result) for study, result in run_studies(pulses, STUDIES)}
    summary = SummaryBuilder()
    for study in STUDIES:
        summary.extend(shares[study])
    return summary.as_json()


def _add_report(writer: ResultsWriter, summary: dict[str, Any]) -> None:
    stored = writer.finish(summary)
    try:
        page = report_page(stored)
    except Exception as error:  # the results may have taken hours, and the report can be drawn again
        logger.warning("The report could not be drawn, which is a fault in fastjit: %r. The results are whole.", error)
    else:
        writer.put_text(REPORT, page)


def _identity(plan: Plan, options: dict[str, Any], choices: Choices) -> str | None:
    """Everything that the work depends on."""
    template = choices.template and choices.template.profile.tobytes()
    portrait = choices.portrait and (choices.portrait.profiles.tobytes(), choices.portrait.frequency.tobytes())
    return plan.observation.identity(plan.channels, options, template, portrait)
