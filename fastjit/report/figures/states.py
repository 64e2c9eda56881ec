"""What comes and goes: nulls and modes, abrupt changes of shape, and interference."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.report.marks import (
    GREY,
    INK,
    RED,
    SERIES,
    WHOLE,
    Axis,
    Figure,
    Image,
    Level,
    Line,
    Mark,
    Panel,
    Points,
    Table,
)
from fastjit.report.numbers import as_phase, with_error
from fastjit.report.source import Source, block_means, block_peaks, known, thinned
from fastjit.results.estimate import Unsupported

_STRIP_CELLS = 800


def _estimate(value: float, error: float) -> str:
    return with_error({"value": value, "error": error if np.isfinite(error) else 0}) if np.isfinite(value) else "–"


def states(source: Source) -> Figure | Unsupported:
    summary, view, rows = source.summary, source.view, source["state_rows"]
    seen = np.flatnonzero(rows)
    if len(seen) < 2:
        return Unsupported(summary.why("null_fraction", "no nulls and no second mode were found"))
    names = {index: f"mode {index}" if index else "null" for index in seen}
    colours = {index: SERIES[(index - 1) % len(SERIES)] if index else GREY for index in seen}
    state, step, size = source["state"], source.step("state"), source.step("state", _STRIP_CELLS)
    number, energy = source.part("pulse_number", step), source.part("on_energy", step)
    profiles = view(source["state_profile"]) / source.peak
    lines = [Line(view.phase, profiles[index], names[index], colours[index]) for index in seen]
    dots = [
        Points(number[own], energy[own], names[index], colours[index], size=3)
        for index in seen
        if (own := state[::step] == index).any()
    ]
    share = np.array([block_means(np.where(state < 0, np.nan, state == index), size) for index in range(len(rows))])
    strip = Image(share, (-0.5, share.shape[1] * size - 0.5), (-0.5, len(rows) - 0.5), Axis("Share", limits=(0, 1)))
    dwell, dwell_error, chance, chance_error = (
        source[name] for name in ("dwell_pulses", "dwell_pulses_error", "transition", "transition_error")
    )
    table = Table(
        ["State", "Rows", "Mean stay (pulses)", *(f"Chance of {name} next" for name in names.values())],
        [
            [names[a], str(rows[a]), _estimate(dwell[a], dwell_error[a])]
            + [_estimate(chance[a, b], chance_error[a, b]) for b in seen]
            for a in seen
        ],
    )
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines),
            Panel(Axis("Pulse number", whole=True), Axis("Energy (mean = 1)"), dots),
            Panel(Axis("Row", whole=True), Axis("State", whole=True), image=strip, width=WHOLE, height=80),
        ],
        "The mean profile of each state, the energy of its rows, and when the pulsar was in it; state 0 is the nulls. "
        f"The profile of true nulls is flat.{thinned(step, summary.row)}",
        table,
    )


def changes(source: Source) -> Figure | Unsupported:
    summary, view, found = source.summary, source.view, source.summary["shape_changes"]
    if not found:
        return Unsupported(summary.why("null_fraction", "none was found"))
    shapes, mean = source["change_profile"], source["mean_profile"]
    lines = [Line(view.phase, view(mean) / source.peak, "mean profile", INK, dashed=True)]
    marks: list[Mark] = [Level(0)]
    parts, number = source["subintegration_profile"], source["pulse_number"][source["subintegration_row"]]
    for index, (change, shape) in enumerate(zip(found, shapes, strict=True)):
        colour, label = SERIES[index % len(SERIES)], f"at pulse {change['pulse']['value']:.0f}"
        lines.append(Line(view.phase, view(shape) / source.peak, label, colour))
        # Fitted beside the mean profile and a baseline, so that a change of brightness does not count.
        amounts = np.linalg.lstsq(np.stack([shape, mean, np.ones(len(mean))], axis=1), np.nan_to_num(parts.T))[0]
        bright = amounts[1] > 0.3
        marks.append(Points(number[bright], amounts[0, bright] / amounts[1, bright], label, colour, size=4))
    table = Table(
        ["First changed pulse", "Decay time (pulses)", "Size", "Significance"],
        [
            [
                with_error(one["pulse"]),
                with_error(one["decay_pulses"]),
                f"{one['size']:.1%}",
                f"{one['significance']:.1f}σ",
            ]
            for one in found
        ],
    )
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines),
            Panel(Axis("Pulse number", whole=True), Axis("Amount of the change (step = 1)"), marks),
        ],
        "What each change adds to the profile at its onset, and how much of that the pulses hold as time goes on, "
        "about their mean: a step, and then any decay.",
        table,
    )


def interference(source: Source) -> Figure | Unsupported:
    summary, panels = source.summary, []
    if known(score := source["rfi_score"]):
        panels.append(_scores(source["pulse_number"], Axis("Pulse number", whole=True), score))
    if known(score := source["channel_rfi_score"]):
        panels.append(_scores(*source.frequencies("channel"), score))
    if not panels:
        return Unsupported(summary.why("rfi_rows"))
    ripple = [
        [with_error(line["frequency_hz"]), with_error(line["amplitude"]), as_phase(line["toa_error"], summary.cycle)]
        for line in summary["ripple_lines"] or ()
    ]
    crowded = max(source.step("rfi_score"), source.step("channel_rfi_score")) > 1
    peaks = " Where there are too many to draw, each dot is the highest of its neighbours." if crowded else ""
    return Figure(
        panels,
        f"The evidence for interference; above the line it is flagged, and --exclude-rfi leaves it out.{peaks}",
        Table(["Mains ripple (Hz)", "Amplitude (input units)", "TOA error of one pulse"], ripple) if ripple else None,
    )


def _scores(places: NDArray[Any], axis: Axis, score: NDArray[Any]) -> Panel:
    drawn = block_peaks(score)
    places, score, size = places[drawn], np.maximum(score[drawn], 0.01), 2.5 if len(drawn) > 200 else 5
    marks: list[Mark] = [
        Level(1, "threshold", INK),
        Points(places[score <= 1], score[score <= 1], "clean", GREY, size=size),
    ]
    if (score > 1).any():
        marks.append(Points(places[score > 1], score[score > 1], "flagged", RED, size=5))
    return Panel(axis, Axis("Score (threshold = 1)", log=True), marks, height=220)
