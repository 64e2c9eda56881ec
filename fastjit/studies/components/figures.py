"""The principal components, and the dot products with the first."""

import numpy as np

from fastjit.figures.findings import why
from fastjit.figures.marks import BLUE, GREY, INK, RED, SERIES, Axis, Figure, Level, Line, Mark, Panel, Points
from fastjit.figures.source import Source
from fastjit.figures.thinning import histogram
from fastjit.results.estimate import Unsupported
from fastjit.studies.components.result import Decomposition
from fastjit.studies.study import figure

DRAWN_COMPONENTS = 4
_FEWEST_ROWS = 16  # for a histogram


def _are_there(found: Decomposition) -> bool:
    return bool((found.variances > 0).any()) and isinstance(found.significant, int)


@figure("components", "Principal components")
def components(source: Source) -> Figure | Unsupported:
    found = source.of(Decomposition)
    if not _are_there(found):
        return why(found.significant, "the rows do not vary")
    significant = found.significant if isinstance(found.significant, int) else 0
    view = source.view

    shapes = view(found.components[:DRAWN_COMPONENTS])
    shapes = shapes[np.isfinite(shapes).all(axis=1)]
    spacing = 1.8 * abs(shapes).max() or 1.0
    lines = [Line(view.phase, view(source.mean.profile) / source.peak * 0.8 - 0.3, "mean profile", INK, dashed=True)]
    for index, shape in enumerate(shapes):
        lines.append(
            Line(view.phase, index + 1 + shape / spacing, colour=SERIES[index] if index < significant else GREY)
        )

    variance = found.variances / source.peak**2
    rank = np.arange(1, len(variance) + 1)
    marks: list[Mark] = [
        Points(rank[part], variance[part], label, colour)
        for part, label, colour in ((rank <= significant, "significant", BLUE), (rank > significant, "noise", GREY))
        if part.any()
    ]
    if found.noise_edge:
        marks.append(Level(found.noise_edge / source.peak**2, "most that noise gives", RED))
    return Figure(
        [
            Panel(view.axis, Axis("Component, offset by its number", whole=True), lines, height=320),
            Panel(Axis("Component", whole=True), Axis("Eigenvalue (mean peak² = 1)", log=True), marks),
        ],
        "The ways in which the shape varies once brightness is taken out, strongest first, and the variance along "
        "each. One like the profile's slope is a shift in phase. Those in grey are no more than noise.",
    )


@figure("dot-products", "Dot products")
def dot_products(source: Source) -> Figure | Unsupported:
    found = source.of(Decomposition)
    if not _are_there(found):
        return why(found.significant, "the rows do not vary")
    spread = float(found.variances[0]) ** 0.5
    scores = source.part(Decomposition.scores, columns=0) / spread
    scores = scores[np.isfinite(scores)]
    if len(scores) < _FEWEST_ROWS:
        return Unsupported(f"{len(scores)} rows are too few for a histogram")

    reach = float(np.clip(abs(scores).max() * 1.02, 4, 8))
    edges = np.linspace(-reach, reach, int(np.clip(2 * len(scores) ** 0.5, 16, 80)))
    x = np.linspace(-reach, reach, 161)
    gaussian = len(scores) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    counts = [Line(*histogram(scores, edges), "measured"), Line(x, gaussian, "Gaussian", RED, dashed=True)]

    view = source.view
    mean = view(source.mean.profile) / source.peak
    change = view(found.components[0]) * spread / source.peak
    shapes = [
        Line(view.phase, mean, "mean profile", INK, dashed=True),
        Line(view.phase, mean + change, "+1σ", RED),
        Line(view.phase, mean - change, "−1σ", BLUE),
    ]
    outside = int(np.sum(abs(scores) > reach))
    beyond = f" Beyond the axis lie {outside} more." if outside else ""
    return Figure(
        [
            Panel(Axis("Dot product with component 1 (σ)"), Axis(f"{source.row.capitalize()}s", whole=True), counts),
            Panel(view.axis, Axis(source.intensity), shapes),
        ],
        "How much of the first component each row holds, and what that does to the profile. Two humps suggest modes, "
        f"and a long tail bright pulses or interference.{beyond}",
    )
