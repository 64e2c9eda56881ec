"""The main job: its options, its output folder, and resuming."""

from __future__ import annotations

import contextlib
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from fastjit.analysis.timing.arrival import check_width
from fastjit.engine.plan import Plan
from fastjit.engine.runner import Progress, Runner, current_client
from fastjit.formats.core.stamps import RESULTS
from fastjit.formats.opening import open_observation
from fastjit.formats.outputs.folder import output_folder
from fastjit.formats.outputs.results import Results, ResultsWriter, open_results
from fastjit.jobs.portraits import load_portrait
from fastjit.jobs.templates import load_template
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.sequence import Stages
from fastjit.pipeline.stages.summary import time_budget
from fastjit.profiles.portrait import Portrait
from fastjit.profiles.template import Template
from fastjit.report.page import REPORT, report_page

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

    With an `output` folder the results are saved there, with report.html unless `report` is false, and an
    interrupted call resumes. The work runs on the current Dask client, unless there is none or `threads` is given.
    `progress(stage, done, total)` is called as tasks end, and `profile` adds timings to the summary.
    """
    start = time.perf_counter()
    plan = Plan.make(open_observation(observation), band, subbands, group, per_channel)
    check_width(plan.observation.name, arrival_bins, plan.observation.bins)
    given = None if template is None else load_template(template, plan.observation.bins, plan.observation.header.gate)
    portrait = load_portrait(template, given, plan) if given else None
    if template is not None and not isinstance(template, str | os.PathLike):
        template = "an array"
    options = {
        "template": template and os.fspath(template),
        "band": None if band is None else [float(edge) for edge in band],
        "subbands": plan.subbands,
        "group": plan.group,
        "per_channel": bool(per_channel),
        "exclude_rfi": bool(exclude_rfi),
        "arrival_bins": arrival_bins and float(arrival_bins),
    }
    with contextlib.ExitStack() as stack:
        staging = scratch = None
        if output is not None:
            job = stack.enter_context(
                output_folder(output, RESULTS, _identity(plan, options, given, portrait), overwrite)
            )
            staging, scratch = job.staging, job.scratch
        elif plan.left_bytes > _IN_MEMORY_BYTES and (threads or not current_client()):  # workers spill by themselves
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fastjit-")))
        runner, writer = stack.enter_context(Runner(threads, progress)), ResultsWriter(staging)
        findings = Findings(writer)
        costs = Stages(given, portrait, exclude_rfi, arrival_bins, runner, scratch, findings).run(plan)
        summary = findings.summary() | {"options": options}
        if staging:
            (staging / REPORT).unlink(missing_ok=True)  # of an interrupted run
            if report:
                with runner.timing("Drawing the report"):
                    _add_report(writer, summary)
        if profile:
            summary["profile"] = time_budget(plan, runner.seconds, costs, writer.seconds, time.perf_counter() - start)
        results = writer.finish(summary)
    return results if output is None else open_results(output)


def _add_report(writer: ResultsWriter, summary: dict[str, Any]) -> None:
    results = writer.finish(summary)
    try:
        page = report_page(results)
    except Exception as error:  # the results may have taken hours, and the report can be drawn again
        logger.warning("The report could not be drawn, which is a fault in fastjit: %r. The results are whole.", error)
    else:
        writer.put_text(REPORT, page)


def _identity(plan: Plan, options: dict[str, Any], given: Template | None, portrait: Portrait | None) -> str | None:
    """Everything that the work depends on."""
    templates = (
        given and given.profile.tobytes(),
        portrait and (portrait.profiles.tobytes(), portrait.frequency.tobytes()),
    )
    return plan.observation.identity(plan.channels, options | {"template": templates})
