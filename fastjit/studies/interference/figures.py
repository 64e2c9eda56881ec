"""The evidence for interference, in words and against time and frequency."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.findings import Finding, as_phase, finding, why, with_error
from fastjit.figures.marks import GREY, INK, RED, Axis, Figure, Level, Mark, Panel, Points, Table
from fastjit.figures.source import Source, frequency_axis
from fastjit.figures.thinning import MOST_POINTS, block_peaks, dot_size, known
from fastjit.pulses.interference.ripple_lines import RippleLine
from fastjit.results.estimate import Unsupported
from fastjit.studies.interference.result import InterferenceFound
from fastjit.studies.study import figure
from fastjit.wording import counted

_LOWEST_SCORE = 0.01  # that a logarithmic axis shows


def findings(source: Source) -> Iterator[Finding]:
    found = source.of(InterferenceFound)
    observation = source.observation
    searches = ((found.rows, observation.rows, source.row), (found.channels, observation.channels, "channel"))
    searched = [noun for count, _, noun in searches if isinstance(count, int)]
    flagged = " and ".join(f"{count} of {counted(total, noun)}" for count, total, noun in searches if count)
    if flagged:
        fate = "left out" if source.excluded_rfi else "still in the results"
        sentence = f"Interference is flagged in {flagged}; those data are {fate}."
        yield Finding("rfi_rows", "RFI", f"{flagged}, {fate}", sentence)
    elif searched:
        yield Finding("rfi_rows", "RFI", "none found", f"No interference is found in any {' or '.join(searched)}.")
    else:
        yield finding(source, InterferenceFound.rows)

    if isinstance(found.dropouts, int) and found.dropouts:
        count = counted(found.dropouts, source.row)
        sentence = f"The receiver drops out in {count}, which are flagged and do not count as nulls or modes."
        yield Finding("dropout_rows", "Dropouts", count, sentence)
    yield _ripple_finding(source, found.ripple)


def _ripple_finding(source: Source, lines: tuple[RippleLine, ...]) -> Finding:
    removed = bool(lines) and all(line.removed for line in lines)
    more = f", and {counted(len(lines) - 1, 'more line')}." if len(lines) > 1 else "."
    if removed:
        more += " It was fitted and removed."
    if error := math.hypot(*(line.toa_error or 0 for line in lines)):
        adds = "would have added" if removed else "adds"
        more += f" It {adds} {as_phase(error, source.observation.cycle)} to the TOA of one pulse."

    found = finding(source, InterferenceFound.ripple_frequency, "There is ripple at {value}" + more)
    if not lines:
        return found
    if not found.measured:  # the period is not known
        value = f"{with_error(lines[0].cycles)} cycles a turn"
        found = Finding(found.name, found.label, value, f"There is ripple at {value}{more}")
    return found.reworded(f"{found.value}, removed", found.sentence) if removed else found


@figure("interference", "Interference", needs_pulse=False)
def interference(source: Source) -> Figure | Unsupported:
    found = source.of(InterferenceFound)
    observation = source.observation
    panels = []
    if known(score := found.row_score):
        panels.append(_scores(observation.pulse_number, Axis("Pulse number", whole=True), score))
    if known(score := found.channel_score):
        panels.append(_scores(*frequency_axis(observation.frequency, observation.channels, "channel"), score))
    if not panels:
        return why(found.rows, "nothing was examined")

    ripple = [
        [with_error(line.frequency), with_error(line.amplitude), as_phase(line.toa_error, observation.cycle)]
        for line in found.ripple
    ]
    crowded = max(observation.rows, observation.channels) > MOST_POINTS
    peaks = " Where there are too many to draw, each dot is the highest of its neighbours." if crowded else ""
    return Figure(
        panels,
        f"The evidence for interference; above the line it is flagged, and --exclude-rfi leaves it out.{peaks}",
        Table(["Ripple (Hz)", "Amplitude (input units)", "TOA error of one pulse"], ripple) if ripple else None,
    )


def _scores(places: NDArray[Any], axis: Axis, score: NDArray[Any]) -> Panel:
    drawn = block_peaks(score)
    places = places[drawn]
    score = np.maximum(score[drawn], _LOWEST_SCORE)
    marks: list[Mark] = [
        Level(1, "threshold", INK),
        Points(places[score <= 1], score[score <= 1], "clean", GREY, size=dot_size(len(drawn))),
    ]
    if (score > 1).any():
        marks.append(Points(places[score > 1], score[score > 1], "flagged", RED, size=5))
    return Panel(axis, Axis("Score (threshold = 1)", log=True), marks, height=220)
