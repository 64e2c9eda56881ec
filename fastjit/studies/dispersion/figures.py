"""The DM and the TOA of each group, against time."""

from fastjit.figures.findings import why, with_error
from fastjit.figures.marks import Axis, Figure, Level, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import MOST_BARS, dot_size, known, thinned
from fastjit.results.estimate import Unsupported
from fastjit.studies.dispersion.result import GroupDispersion
from fastjit.studies.study import figure
from fastjit.studies.subbands.result import SubbandToas


@figure("dm", "Dispersion measure")
def dispersion(source: Source) -> Figure | Unsupported:
    found = source.of(GroupDispersion)
    if not (source.holds(GroupDispersion.dm) and known(found.dm)):
        return why(found.scatter_ratio, "no group is bright enough in two subbands")
    step = source.step(GroupDispersion.dm, MOST_BARS)
    number = source.part(SubbandToas.group_pulse_number, step)
    factor, unit = source.toa_unit(found.toa)
    size = dot_size(len(number))
    dm = Points(number, found.dm[::step], error=found.dm_error[::step], size=size)
    toa = Points(number, factor * found.toa[::step], error=factor * found.toa_error[::step], size=size)

    axis = Axis("Pulse number", whole=True)
    outcome = (
        f" The DMs scatter by {with_error(found.scatter_ratio)} times their errors." if found.scatter_ratio else ""
    )
    return Figure(
        [Panel(axis, Axis("DM offset (pc/cm³)"), [Level(0), dm]), Panel(axis, Axis(f"TOA ({unit})"), [toa])],
        "A DM and a TOA fitted together to each group, against a template that varies with frequency. The bars hold "
        f"radiometer noise alone, so jitter shows as scatter beyond them.{outcome}{thinned(step, 'group')}",
    )
