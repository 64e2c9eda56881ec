"""The fitted components, and what they predict."""

from collections.abc import Iterator

from fastjit.figures.findings import Finding, as_phase, finding, why, with_error
from fastjit.figures.marks import GREY, INK, SERIES, Axis, Figure, Line, Panel, Table
from fastjit.figures.source import Source
from fastjit.results.estimate import Unsupported
from fastjit.results.numbers import plain
from fastjit.studies.jitter.result import Jitter
from fastjit.studies.jitter_model.result import ModelFit
from fastjit.studies.study import figure
from fastjit.wording import counted

_HEADINGS = (
    "Component",
    "Phase (cycles)",
    "Width (cycles)",
    "Amplitude (input units)",
    "Modulation index m",
    "Jitter parameter f",
)


def findings(source: Source) -> Iterator[Finding]:
    """A model that misfits predicts nothing that should stand among the findings."""
    fit = source.of(ModelFit)
    if fit.jitter_per_pulse and fit.describes_data:
        sentence = (
            f"A fitted model of {counted(len(fit.components), 'component')}, with a reduced χ² of "
            f"{plain(fit.reduced_chi_squared)}, predicts {{value}} per pulse."
        )
        yield finding(source, ModelFit.jitter_per_pulse, sentence)


@figure("model", "Fitted jitter model")
def model(source: Source) -> Figure | Unsupported:
    fit = source.of(ModelFit)
    if not fit.components:
        return why(fit.jitter_per_pulse, "none was fitted")
    view = source.view
    profiles = view(fit.profiles) / source.peak
    lines = [Line(view.phase, view(source.mean.profile) / source.peak, "mean profile", GREY, width=3)]
    for index, profile in enumerate(profiles):
        lines.append(Line(view.phase, profile, f"component {index + 1}", SERIES[index % len(SERIES)], width=1.3))
    lines.append(Line(view.phase, profiles.sum(axis=0), "model", INK, dashed=True, width=1.3))

    rows = []
    for number, part in enumerate(fit.components, start=1):
        estimates = part.phase, part.width, part.amplitude, part.modulation, part.jitter
        rows.append([str(number), *map(with_error, estimates)])
    reading = "Gaussian components, each with its own variation in brightness (m) and in phase (f)."
    reading += f" The fit has a reduced χ² of {plain(fit.reduced_chi_squared)}; about 1 is good."
    cycle = source.observation.cycle
    if not fit.describes_data:
        reading += " It does not describe these pulses, so its components are approximate and its jitter is not given."
    elif fit.jitter_per_pulse:
        reading += f" The model predicts a jitter of {as_phase(fit.jitter_per_pulse, cycle)} per pulse."
    if measured := source.of(Jitter).per_pulse:
        reading += f" The TOAs show a jitter of {as_phase(measured, cycle)} per pulse."
    return Figure([Panel(view.axis, Axis(source.intensity), lines)], reading, Table(_HEADINGS, rows))
