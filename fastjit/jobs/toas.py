"""TOAs for timing software, as PSRCHIVE's pat gives them."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.plan import Plan
from fastjit.engine.runner import Progress, Runner, cube_task, task
from fastjit.errors import InputError
from fastjit.formats.core.blocks import Request
from fastjit.formats.core.cube import cut, length
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import SECONDS_PER_DAY, Observation
from fastjit.formats.core.sources import sources_of
from fastjit.formats.core.watching import unchanged
from fastjit.formats.opening import open_observation
from fastjit.formats.outputs import sites, tim
from fastjit.formats.outputs.single_file import Destination, output_file
from fastjit.formats.search.series import BARYCENTRE
from fastjit.jobs.portraits import load_portrait
from fastjit.jobs.templates import load_template
from fastjit.jobs.toa_tasks import Groups, Timing, sum_rows, time_each, time_sums
from fastjit.profiles.portrait import ChannelTemplates
from fastjit.profiles.toa import MIN_SNR, time_aligned
from fastjit.studies.correction.file import correction_path, load_correction
from fastjit.studies.correction.regression import ShapeCorrection
from fastjit.wording import counted

_MOST_MISMATCH = 0.01  # between a template and that of a correction
_LONGEST_GAP = 3600  # s; no group spans a longer one
_TASK_TOAS, _TASK_SUM_VALUES = 2**16, 2**23


@dataclass(frozen=True)
class Toas:
    """What `toas` made. Each profile, once summed, is written, zapped, failed or cut."""

    table: NDArray[Any] | None  #: a record for each TOA; None if they went to an output
    written: int
    zapped: int
    failed: int  #: with no positive fit
    cut: int  #: below `min_snr`
    rows_left_over: int  #: that make no whole group
    warnings: tuple[str, ...]


def toas(
    observation: Any,
    template: Any = None,
    *,
    correction: Any = None,
    band: tuple[float, float] | None = None,
    subbands: int | None = None,
    group: int | None = None,
    min_snr: float = 0.0,
    site: str | None = None,
    own_frequency: bool = False,
    output: Destination | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Toas:
    """Topocentric times of arrival, one for each row and channel unless `group` or `subbands` sums them.

    `observation` is anything that `fastjit.open` takes, and `template` a file or a (bin,) array. `correction` is a
    shape correction, or the file or folder in which `analyze` saved one; its template is the default. TOAs below
    `min_snr` are cut. `site` replaces the telescope's name. Those of dedispersed data are at the reference
    frequency unless `own_frequency` is set. With an `output`, a path or a text stream, they are written there
    for tempo2 and PINT; without one they are in `table`. The rest is as for `analyze`.
    """
    observation = open_observation(observation)
    _check(observation, min_snr, site)
    if own_frequency and observation.header.came_dedispersed and not observation.header.dm_removed:
        raise InputError(f"{observation.name}: a TOA at each channel's own frequency needs the DM; give --dm.")
    channels = length(observation.channels_in(band))
    plan = Plan.make(
        observation, band, channels if subbands is None else subbands, 1 if group is None else group, False
    )
    spans = _whole_groups(plan)
    header = observation.header
    site_warnings = () if site else _site_warnings(header)
    site = site or sites.site_of(header.telescope, header.backend)
    name = os.fspath(template) if isinstance(template, str | os.PathLike) else "array"
    sources = observation.sources + sources_of(template)
    if isinstance(correction, str | os.PathLike):
        sources += sources_of(correction_path(correction))
        name = os.fspath(correction) if template is None else name
        correction = load_correction(correction)
    templates, template_remarks = _templates(plan, template, correction)
    single_pulses = observation.pulses > 1 and observation.pulses_per_row == 1 and not observation.may_mix_pulses
    assert observation.reference_frequency is not None
    timing = Timing(
        templates=templates,
        correction=correction,
        pulses=plan.group * observation.pulses_per_row,
        header=header,
        group=plan.group,
        subband=plan.subband_of,
        labels=np.arange(plan.subbands) + plan.channels.start * (plan.subbands == channels),
        dm=header.dm_removed + observation.dm_left,
        reference_frequency=observation.reference_frequency,
        summed=plan.group > 1 or plan.subbands < channels,
        own_frequency=own_frequency or not (header.dm_removed or header.came_dedispersed),
        whole_turns=single_pulses and plan.group == 1,
        min_snr=min_snr,
        lines=None if output is None else tim.TimLines.of(header, site, name, observation.bins),
    )
    counts: Counter[str] = Counter()
    tables = []
    with contextlib.ExitStack() as stack:
        if output is not None:
            file = stack.enter_context(output_file(output, overwrite, sources))
            file.write(tim.FIRST_LINE)
        stack.enter_context(unchanged(observation))
        for timed in stack.enter_context(Runner(threads, progress)).stream("Timing", list(_tasks(plan, timing, spans))):
            counts.update(timed.counts)
            if isinstance(timed.toas, bytes):
                file.write(timed.toas)
            else:
                tables.append(timed.toas)
        if not counts["written"]:
            raise InputError(
                f"{observation.name}: it gives no TOAs, with {counts['zapped']} profiles zapped, {counts['failed']} "
                f"fits failed and {counts['cut']} cut; check the data, the template and --min-snr."
            )
    left_over = observation.pulses - sum(map(length, spans))
    warnings = (
        *observation.warnings,
        *template_remarks,
        *_warnings(plan, counts, left_over),
        *site_warnings,
        *_misfits(plan, correction),
    )
    table = np.concatenate(tables).view(np.recarray) if tables else None
    return Toas(table, counts["written"], counts["zapped"], counts["failed"], counts["cut"], left_over, warnings)


def _templates(plan: Plan, source: Any, correction: ShapeCorrection | None) -> tuple[ChannelTemplates, tuple[str, ...]]:
    """The template of each run of subbands, and what was done to make them."""
    observation, every = plan.observation, slice(0, plan.subbands)
    if source is None and correction is None:
        raise InputError(f"{observation.name}: timing it needs --template, or a --correction with its own.")
    if correction and len(correction.template) != observation.bins:
        raise InputError(
            f"{observation.name}: it has {observation.bins} bins and the correction {len(correction.template)}; "
            "fold both observations alike."
        )
    template = load_template(
        correction.template if source is None and correction else source, observation.bins, observation.header.gate
    )
    if correction and not time_aligned(correction.template, template, None).mismatch < _MOST_MISMATCH:
        raise InputError(
            f"{observation.name}: the correction is for another template; leave out --template to use that."
        )
    portrait = None if correction else load_portrait(source, template, plan)
    if portrait and plan.subband_frequency is not None:
        return portrait.for_channels(plan.subband_frequency), template.remarks
    return [(every, template)], template.remarks


def _check(observation: Observation, min_snr: float, site: str | None) -> None:
    name, header, rows = observation.name, observation.header, observation.rows
    if not 0 <= min_snr < np.inf:
        raise InputError(f"{name}: an S/N of {min_snr} cannot be a cut; give 0 or more.")
    if site is not None and not re.fullmatch(r"[\w@][\w.+-]{0,30}", site, re.ASCII):
        raise InputError(f"{name}: {site!r} cannot be a site; give one word, such as gbt.")
    for lacking, cause in (
        (not np.isfinite(rows.epoch_day + rows.epoch_seconds).all(), "its rows have no usable epochs"),
        (observation.frequency is None or observation.reference_frequency is None, "it has no frequencies"),
        (header.telescope == BARYCENTRE, "it was barycentred, so its times are not the telescope's"),
    ):
        if lacking:
            raise InputError(
                f"{name}: {cause}, so it has no TOAs to write; give the data as they were recorded, or use "
                "`fastjit analyze` for shifts in cycles."
            )
    if not (rows.period > 0).all():
        raise InputError(f"{name}: it has no period with which to turn shifts into times; give --period.")


def _whole_groups(plan: Plan) -> list[slice]:
    """Ranges of rows that make whole groups and have no long gap."""
    observation = plan.observation
    gaps = (np.diff(observation.rows.pulse_number) - observation.pulses_per_row) * observation.rows.period[1:]
    edges = [0, *(np.flatnonzero((gaps > _LONGEST_GAP) & (plan.group > 1)) + 1).tolist(), observation.pulses]
    spans = [slice(start, stop - (stop - start) % plan.group) for start, stop in itertools.pairwise(edges)]
    if not (spans := [span for span in spans if length(span)]):
        raise InputError(f"{observation.name}: no {plan.group} rows lie within an hour of the next; lower --group.")
    return spans


def _tasks(plan: Plan, timing: Timing, spans: list[slice]) -> Iterator[Delayed]:
    observation, cube, group = plan.observation, plan.observation.cube, plan.group
    summing = timing.summed
    unit = cube.slab_shape[0]
    most = min(_TASK_TOAS, _TASK_SUM_VALUES // observation.bins if summing else _TASK_TOAS) * group // plan.subbands
    size, number = max(min(length(plan.blocks[0]), most) // unit, 1) * unit, 0
    for span in spans:
        rows = observation.rows[span]
        time = (rows.epoch_day - rows.epoch_day[0]) * SECONDS_PER_DAY + rows.epoch_seconds
        rate = np.gradient(rows.period, time) if group > 1 else np.zeros(len(time))
        for own in cut(slice(0, length(span)), max(size // group, 1) * group):
            batch = slice(span.start + own.start, span.start + own.stop)
            names = [tim.file_word(cube.file_of(row)) for row in range(batch.start, batch.stop, group)]
            groups = Groups(batch, number, rows[own], time[own], rate[own], names)
            number += len(names)
            requests = [Request.of(observation, block, plan.channels) for block in cut(batch, size, batch.start)]
            reading = [
                cube_task(functools.partial(sum_rows if summing else time_each, timing, groups, one), cube, one.read)
                for one in requests
            ]
            yield task(functools.partial(time_sums, timing, groups), *reading) if summing else reading[0]


def _misfits(plan: Plan, correction: ShapeCorrection | None) -> Iterator[str]:
    source = plan.observation.header.source
    if correction and correction.source and source and correction.source.lstrip("JB") != source.lstrip("JB"):
        yield f"The correction was fitted to {correction.source}, and these data are of {source}; it may do harm."
    if correction and correction.band and plan.band and not np.allclose(correction.band, plan.band, rtol=0.1):
        fitted, own = ("{:.0f} to {:.0f} MHz".format(*band) for band in (correction.band, plan.band))
        yield f"The correction was fitted at {fitted}, and these data are at {own}; it may do harm."


def _warnings(plan: Plan, counts: Counter[str], left_over: int) -> Iterator[str]:
    observation = plan.observation
    if partial := int(observation.partial.sum()):
        yield f"Rows that hold only part of a turn count as zapped: {partial} here."
    if left_over:
        yield f"The groups of {plan.group} leave {counted(left_over, 'row')} over, with no TOA."
    if counts["failed"]:
        yield f"{counted(counts['failed'], 'fit')} failed to find a positive pulse, and gave no TOA."
    if counts["weak"]:
        yield f"{counted(counts['weak'], 'TOA')} below S/N {MIN_SNR:g} may have locked on to noise; see --min-snr."


def _site_warnings(header: Header) -> tuple[str, ...]:
    site = sites.site_of(header.telescope, header.backend)
    if site == sites.UNKNOWN:
        return ("The telescope is not known, and timing software will need it; give --site.",)
    if site not in sites.KNOWN_SITES:
        return (f"tempo2 or PINT may not know the site {site}; give the name that yours knows with --site.",)
    return ()
