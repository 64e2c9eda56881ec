"""How the profile changes with its arrival time."""

from fastjit.figures.findings import as_phase, with_error
from fastjit.figures.marks import ORDER, SERIES, Axis, Figure, Level, Line, Mark, Panel, Points, ramp
from fastjit.figures.source import Source
from fastjit.results.estimate import Unsupported
from fastjit.results.numbers import plain
from fastjit.studies.arrival.result import ArrivalGroups
from fastjit.studies.components.figures import DRAWN_COMPONENTS
from fastjit.studies.study import figure

_MOST_GROUPS = 32


@figure("arrival", "Groups by arrival time")
def arrival(source: Source) -> Figure | Unsupported:
    groups = source.of(ArrivalGroups)
    step = source.step(ArrivalGroups.toa, _MOST_GROUPS)
    toa = groups.toa[::step]
    if len(toa) < 2:
        return Unsupported("fewer than two ranges of arrival time hold enough TOAs that are bright enough to trust")
    factor, unit = source.toa_unit(toa)
    view = source.view

    profiles = view(source.part(ArrivalGroups.profile, step)) / source.peak
    lines = []
    for index, colour in enumerate(ramp(ORDER, len(toa))):
        label = f"{plain(factor * toa[index])} {unit}" if index in (0, len(toa) // 2, len(toa) - 1) else ""
        lines.append(Line(view.phase, profiles[index], label, f"#{colour.tobytes().hex()}", width=1.3))

    marks: list[Mark] = [Level(0)]
    for index, scores in enumerate(groups.scores[::step].T[:DRAWN_COMPONENTS]):
        marks.append(Line(factor * toa, scores, colour=SERIES[index], width=1))
        marks.append(Points(factor * toa, scores, f"PC {index + 1}", SERIES[index], size=5))

    reading = (
        f"Mean profiles in ranges of TOA {as_phase(groups.width, source.observation.cycle)} wide, from early (violet) "
        "to late (red), and how much of each principal component (PC) they hold. Shapes that change steadily with "
        "arrival time can be used to correct it."
    )
    if correlation := groups.brightness_correlation:
        reading += (
            f" Brightness and TOA have a rank correlation of {with_error(correlation)}; negative is bright and early."
        )
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines, height=300),
            Panel(Axis(f"Arrival time ({unit})"), Axis("Mean dot product (σ)"), marks),
        ],
        reading,
    )
