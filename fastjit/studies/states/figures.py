"""What comes and goes: nulls, modes, and abrupt changes of shape."""

from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, finding, why, with_error
from fastjit.figures.marks import GREY, INK, SERIES, WHOLE, Axis, Figure, Image, Level, Line, Mark, Panel, Points, Table
from fastjit.figures.source import Source
from fastjit.figures.thinning import block_means, thinned
from fastjit.profiles.offpulse import find_off_pulse
from fastjit.results.common import Description
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.numbers import rounded
from fastjit.studies.energies.result import Energies
from fastjit.studies.stack.result import PulseStack
from fastjit.studies.states.connection import Connection
from fastjit.studies.states.result import StateProfiles, States
from fastjit.studies.states.unconnected import AlignedRows
from fastjit.studies.study import figure

_STRIP_CELLS = 800
_FAINTEST = 0.3  # of the mean profile: a fainter subintegration shows too little of a change


def findings(source: Source) -> Iterator[Finding]:
    found = source.of(States)
    nulls = finding(source, States.null_fraction)
    if isinstance(found.null_fraction, Estimate) and not found.null_fraction.value:
        limit = f"below {100 * found.null_fraction.error:.2g} %"
        nulls = nulls.reworded(f"none found ({limit})", f"No nulls are found: their share is {limit}.")
    yield nulls

    if (found.modes or 0) > 1:
        yield finding(source, States.modes, "The pulsar switches between {value} modes.")
    elif found.searched_modes or found.null_fraction:
        yield finding(source, States.modes, "No switching between modes is found.")

    for change in found.changes:
        onset = with_error(change.pulse)
        fate = f"decays in {with_error(change.decay_pulses)} pulses" if change.decay_pulses else "no decay is measured"
        sentence = f"The shape changes abruptly at pulse {onset}, by {change.size:.1%} of the profile, and {fate}."
        yield Finding("shape_changes", "Shape change", f"at pulse {onset}; {fate}", sentence)


@figure("states", "Nulls and modes")
def states(source: Source) -> Figure | Unsupported:
    found = source.of(States)
    state = found.state
    rows = source.of(StateProfiles).rows
    seen = np.flatnonzero(rows).tolist()
    if len(seen) < 2:
        return why(found.null_fraction, "no nulls and no second mode were found")

    view = source.view
    step = source.step(States.state)
    number = source.part(Description.pulse_number, step)
    energy = source.part(Energies.on, step)
    profiles = view(source.of(StateProfiles).profile) / source.peak
    lines = []
    dots = []
    for index in seen:
        colour = SERIES[(index - 1) % len(SERIES)] if index else GREY
        lines.append(Line(view.phase, profiles[index], _name(index), colour))
        if (own := state[::step] == index).any():
            dots.append(Points(number[own], energy[own], _name(index), colour, size=3))

    size = source.step(States.state, _STRIP_CELLS)
    share = np.array([block_means(np.where(state < 0, np.nan, state == index), size) for index in range(len(rows))])
    strip = Image(share, (-0.5, share.shape[1] * size - 0.5), (-0.5, len(rows) - 0.5), Axis("Share", limits=(0, 1)))

    table_rows = []
    for index in seen:
        stay = _cell(found.dwell_pulses[index], found.dwell_error[index])
        chances = map(_cell, found.transition[index, seen], found.transition_error[index, seen])
        table_rows.append([_name(index), str(rows[index]), stay, *chances])
    headings = ["State", "Rows", "Mean stay (pulses)", *(f"Chance of {_name(index)} next" for index in seen)]
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines),
            Panel(Axis("Pulse number", whole=True), Axis("Energy (mean = 1)"), dots),
            Panel(Axis("Row", whole=True), Axis("State", whole=True), image=strip, width=WHOLE, height=80),
        ],
        "The mean profile of each state, the energy of its rows, and when the pulsar was in it; state 0 is the nulls. "
        f"The profile of true nulls is flat.{thinned(step, source.row)}",
        Table(headings, table_rows),
    )


def _name(state: int) -> str:
    return f"mode {state}" if state else "null"


def _cell(value: float, error: float) -> str:
    return rounded(value, error) if np.isfinite(value) else "–"


@figure("changes", "Abrupt changes of shape")
def changes(source: Source) -> Figure | Unsupported:
    shapes = source.of(StateProfiles).change_profile
    found = source.of(States)
    if not found.changes:
        return why(found.null_fraction, "none was found")

    view = source.view
    mean = source.mean.profile
    stacked = source.of(PulseStack)
    number = source.observation.pulse_number[stacked.subintegration_row]
    profiles = np.nan_to_num(stacked.subintegrations)
    peak = source.peak
    if source.of(Connection).unconnected:
        filled = np.ptp(profiles, axis=1) > 0
        profiles[filled] = AlignedRows.of(profiles[filled]).profiles
        mean = profiles[filled].mean(axis=0)
        mean -= find_off_pulse(mean).baseline(mean)
        peak = mean.max()
    lines = [Line(view.phase, view(mean) / peak, "mean profile", INK, dashed=True)]
    marks: list[Mark] = [Level(0)]
    rows = []
    for index, (change, shape) in enumerate(zip(found.changes, shapes, strict=True)):
        colour = SERIES[index % len(SERIES)]
        label = f"at pulse {change.pulse.value:.0f}"
        lines.append(Line(view.phase, view(shape) / peak, label, colour))
        # Fitted beside the mean profile and a baseline, so that a change of brightness does not count.
        design = np.column_stack([shape, mean, np.ones(len(mean))])
        amount, brightness, _ = np.linalg.lstsq(design, profiles.T)[0]
        bright = brightness > _FAINTEST
        marks.append(Points(number[bright], amount[bright] / brightness[bright], label, colour, size=4))
        decay = with_error(change.decay_pulses)
        rows.append([with_error(change.pulse), decay, f"{change.size:.1%}", f"{change.significance:.1f}σ"])
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines),
            Panel(Axis("Pulse number", whole=True), Axis("Amount of the change (step = 1)"), marks),
        ],
        "What each change adds to the profile at its onset, and how much of that the pulses hold as time goes on, "
        "about their mean: a step, and then any decay.",
        Table(["First changed pulse", "Decay time (pulses)", "Size", "Significance"], rows),
    )
