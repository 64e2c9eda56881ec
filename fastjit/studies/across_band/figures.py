"""Correlations between subbands, and jitter against frequency."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, declared_findings, why, with_error
from fastjit.figures.marks import GREEN, GREY, SKY, Axis, Figure, Line, Mark, Panel, Points, Table
from fastjit.figures.matrices import correlation_matrix
from fastjit.figures.source import Source, frequency_axis
from fastjit.figures.thinning import MOST_BARS, dot_size, known, thinned
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.numbers import plain
from fastjit.studies.across_band.result import JitterAtFrequency, SubbandComparison
from fastjit.studies.study import figure
from fastjit.studies.subbands.residuals import subband_residuals
from fastjit.studies.subbands.result import SubbandToas
from fastjit.wording import counted

_NANOSECOND = 1e-9
_ONE_SUBBAND = Unsupported("there is only one subband")


def findings(source: Source) -> Iterator[Finding]:
    if source.subbands == 1:
        return
    yield from declared_findings(source, SubbandComparison)
    if source.of(SubbandComparison).rank_two:
        sentence = "One shared term does not explain the correlations between subbands: it takes rank two or more."
        yield Finding("rank_two_needed", "Rank two", "needed", sentence)


@figure("subbands", "Correlation between subbands")
def correlations(source: Source) -> Figure | Unsupported:
    if source.subbands == 1:
        return _ONE_SUBBAND
    subbands = source.of(SubbandToas)
    weakest = source.of(SubbandComparison).weakest_correlation
    places, axis = frequency_axis(subbands.frequency, source.subbands, "subband")
    raw = correlation_matrix(source, SubbandComparison.correlation, places, axis, "As measured")
    if not (weakest and known(raw.between)):
        return why(weakest, "too few subbands are bright enough to time")

    least = float(np.nanmin(raw.between))
    pair = [int(index) * raw.step for index in np.unravel_index(np.nanargmin(raw.between), raw.between.shape)]
    trusted = source.part(SubbandToas.snr, columns=pair) >= source.mean.least_snr
    every = source.step(SubbandToas.toa)
    toa = subband_residuals(source.part(SubbandToas.toa, columns=pair), trusted)[::every]
    factor, unit = source.toa_unit(toa)
    reach = 1.08 * factor * float(np.max(abs(toa), where=np.isfinite(toa), initial=0))
    names = [f"in subband {index}" if axis.whole else f"at {places[index]:.1f} MHz" for index in pair]
    x, y = (Axis(f"TOA {name} ({unit})", limits=(-reach, reach)) for name in names)
    marks: list[Mark] = [
        Line([-reach, reach], [-reach, reach], colour=GREY, dashed=True, width=1),
        Points(factor * toa[:, 0], factor * toa[:, 1], size=dot_size(len(toa))),
    ]
    panels = [
        Panel(x, y, marks, title=f"The least correlated pair: {least:.3f}", height=raw.panel.height),
        dataclasses.replace(raw.panel, marks=[Points(places[pair[:1]], places[pair[1:]], colour=SKY, size=7)]),
    ]
    if source.holds(SubbandComparison.corrected_correlation):
        field = SubbandComparison.corrected_correlation
        corrected = correlation_matrix(source, field, places, axis, "Less the noise", span=min(1 - least, 1))
        if known(corrected.between):
            panels.append(corrected.panel)
    pulses = subbands.group_pulses or source.stored.summary["options"]["group"]
    return Figure(
        panels,
        f"TOAs of {counted(pulses, 'pulse')} in each subband; the dot "
        "marks the pair on the left. Jitter is shared between frequencies and noise is not, so a correlation near 1 "
        "means that jitter rules, and that one ECORR describes it. With the noise taken out, a fall away from the "
        "diagonal is the jitter itself decorrelating. Each matrix has a colour scale to suit its values off the "
        f"diagonal, and grey is too faint to tell.{thinned(raw.step, 'subband')}{thinned(every, 'group')}",
    )


@figure("frequency", "Jitter against frequency")
def jitter(source: Source) -> Figure | Unsupported:
    found = source.of(SubbandComparison)
    value = found.jitter
    error = found.jitter_error
    if source.subbands == 1:
        return _ONE_SUBBAND
    limit = found.jitter_limit if source.holds(SubbandComparison.jitter_limit) else np.full(len(value), np.nan)
    if not known(np.fmin(value, limit), 2):
        return Unsupported("fewer than two subbands have enough TOAs that are bright enough to trust")
    places, axis = frequency_axis(source.of(SubbandToas).frequency, source.subbands, "subband")
    factor, unit = source.toa_unit(np.fmin(value, limit))
    step = source.step(SubbandComparison.jitter, MOST_BARS)
    marks: list[Mark] = [Points(places[::step], factor * value[::step], "subband", error=factor * error[::step])]
    if known(limit):
        marks.append(Points(places[::step], factor * limit[::step], "upper limit", GREY))
    outcome = ""
    if isinstance(found.index, Estimate) and not axis.whole:
        seen = np.isfinite(value) & (error > 0)
        law = (places / places.mean()) ** found.index.value
        level = np.exp(np.average(np.log(value / law)[seen], weights=(value[seen] / error[seen]) ** 2))
        marks.insert(0, Line(places[::step], factor * level * law[::step], "power law", GREEN))
        outcome = f" The power law has an index of {with_error(found.index)}."
    return Figure(
        [Panel(axis, Axis(f"Jitter per pulse ({unit})"), marks)],
        "The scatter of each subband's TOAs, less radiometer noise and scaled to one pulse. The subbands see the same "
        f"pulses, so their errors move together.{outcome}{thinned(step, 'subband')}",
        _hourly_table(found.by_frequency[::step]),
    )


def _hourly_table(lines: tuple[JitterAtFrequency, ...]) -> Table | None:
    rows = [
        [
            f"{line.frequency:.5g}",
            f"< {plain(line.upper_limit / _NANOSECOND)}"
            if line.upper_limit
            else with_error(line.one_hour, _NANOSECOND),
        ]
        for line in lines
    ]
    return Table(["Frequency (MHz)", "Jitter in one hour (ns)"], rows) if rows else None
