"""How the shape varies: principal components, groups by arrival time, and the fitted model."""

import numpy as np

from fastjit.report.findings import shown
from fastjit.report.marks import (
    BLUE,
    GREY,
    INK,
    ORDER,
    RED,
    SERIES,
    Axis,
    Figure,
    Level,
    Line,
    Mark,
    Panel,
    Points,
    Table,
    ramp,
)
from fastjit.report.numbers import as_phase, plain, with_error
from fastjit.report.source import Source, histogram, known
from fastjit.results.estimate import Unsupported

_COMPONENTS, _MOST_GROUPS = 4, 32


def _no_components(source: Source) -> Unsupported | None:
    if source.summary["significant_components"] is None or not (source["pca_variance"] > 0).any():
        return Unsupported(source.summary.why("significant_components", "the rows do not vary"))
    return None


def components(source: Source) -> Figure | Unsupported:
    if (reason := _no_components(source)) is not None:
        return reason
    view, count, edge = source.view, source.summary["significant_components"], source.summary["pca_noise_edge"]
    shapes, variance = view(source["pca_components"][:_COMPONENTS]), source["pca_variance"] / source.peak**2
    shapes = shapes[np.isfinite(shapes).all(axis=1)]
    height = 1.8 * abs(shapes).max() or 1.0
    lines = [Line(view.phase, view(source["mean_profile"]) / source.peak * 0.8 - 0.3, "mean profile", INK, dashed=True)]
    lines += [
        Line(view.phase, index + 1 + shape / height, colour=SERIES[index] if index < count else GREY)
        for index, shape in enumerate(shapes)
    ]
    rank = np.arange(1, len(variance) + 1)
    marks: list[Mark] = [
        Points(rank[part], variance[part], label, colour)
        for part, label, colour in ((rank <= count, "significant", BLUE), (rank > count, "noise", GREY))
        if part.any()
    ]
    if edge:
        marks.append(Level(edge / source.peak**2, "most that noise gives", RED))
    return Figure(
        [
            Panel(view.axis, Axis("Component, offset by its number", whole=True), lines, height=320),
            Panel(Axis("Component", whole=True), Axis("Eigenvalue (mean peak² = 1)", log=True), marks),
        ],
        "The ways in which the shape varies once brightness is taken out, strongest first, and the variance along "
        "each. One like the profile's slope is a shift in phase. Those in grey are no more than noise.",
    )


def dot_products(source: Source) -> Figure | Unsupported:
    if (reason := _no_components(source)) is not None:
        return reason
    view, spread = source.view, float(source["pca_variance"][0]) ** 0.5
    scores = source.part("pca_scores", columns=0) / spread
    scores = scores[np.isfinite(scores)]
    if len(scores) < 16:
        return Unsupported(f"{len(scores)} rows are too few for a histogram")
    reach = float(np.clip(abs(scores).max() * 1.02, 4, 8))
    edges = np.linspace(-reach, reach, int(np.clip(2 * len(scores) ** 0.5, 16, 80)))
    x = np.linspace(-reach, reach, 161)
    gaussian = len(scores) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    counts = [Line(*histogram(scores, edges), "measured"), Line(x, gaussian, "Gaussian", RED, dashed=True)]
    mean, change = view(source["mean_profile"]) / source.peak, view(source["pca_components"][0]) * spread / source.peak
    shapes = [
        Line(view.phase, mean, "mean profile", INK, dashed=True),
        Line(view.phase, mean + change, "+1σ", RED),
        Line(view.phase, mean - change, "−1σ", BLUE),
    ]
    beyond = f" Beyond the axis lie {outside} more." if (outside := int(np.sum(abs(scores) > reach))) else ""
    rows = Axis(f"{source.summary.row.capitalize()}s", whole=True)
    return Figure(
        [
            Panel(Axis("Dot product with component 1 (σ)"), rows, counts),
            Panel(view.axis, Axis(source.intensity), shapes),
        ],
        "How much of the first component each row holds, and what that does to the profile. Two humps suggest modes, "
        f"and a long tail bright pulses or interference.{beyond}",
    )


def arrival(source: Source) -> Figure | Unsupported:
    summary, view, step = source.summary, source.view, source.step("arrival_toa", _MOST_GROUPS)
    toa = source.part("arrival_toa", step)
    if len(toa) < 2:
        return Unsupported("fewer than two ranges of arrival time hold enough TOAs that are bright enough to trust")
    factor, unit = source.toa_unit(toa)
    lines, profiles = [], view(source.part("arrival_profile", step)) / source.peak
    for index, colour in enumerate(ramp(ORDER, len(toa))):
        label = f"{plain(factor * toa[index])} {unit}" if index in (0, len(toa) // 2, len(toa) - 1) else ""
        lines.append(Line(view.phase, profiles[index], label, f"#{colour.tobytes().hex()}", width=1.3))
    marks: list[Mark] = [Level(0)]
    for index, scores in enumerate(source.part("arrival_scores", step).T[:_COMPONENTS]):
        marks += [
            Line(factor * toa, scores, colour=SERIES[index], width=1),
            Points(factor * toa, scores, f"PC {index + 1}", SERIES[index], size=5),
        ]
    found = summary["brightness_toa_correlation"]
    result = f" Brightness and TOA have a rank correlation of {with_error(found)}; negative is bright and early."
    return Figure(
        [
            Panel(view.axis, Axis(source.intensity), lines, height=300),
            Panel(Axis(f"Arrival time ({unit})"), Axis("Mean dot product (σ)"), marks),
        ],
        f"Mean profiles in ranges of TOA {as_phase(summary['arrival_width'], summary.cycle)} wide, from early (violet) "
        "to late (red), and how much of each principal component (PC) they hold. Shapes that change steadily with "
        f"arrival time can be used to correct it.{result if found else ''}",
    )


def model(source: Source) -> Figure | Unsupported:
    summary, view, parts = source.summary, source.view, source["model_profile"]
    if not (summary["model_components"] and known(parts)):
        return Unsupported(summary.why("model_components", summary.why("model_jitter_per_pulse", "none was fitted")))
    parts = view(parts) / source.peak
    lines = [Line(view.phase, view(source["mean_profile"]) / source.peak, "mean profile", GREY, width=3)]
    lines += [
        Line(view.phase, part, f"component {index + 1}", SERIES[index % len(SERIES)], width=1.3)
        for index, part in enumerate(parts)
    ]
    lines.append(Line(view.phase, parts.sum(axis=0), "model", INK, dashed=True, width=1.3))
    names = "phase", "width", "amplitude", "modulation", "jitter"
    table = Table(
        [
            "Component",
            "Phase (cycles)",
            "Width (cycles)",
            "Amplitude (input units)",
            "Modulation index m",
            "Jitter parameter f",
        ],
        [
            [str(index), *(with_error(part[name]) for name in names)]
            for index, part in enumerate(summary["model_components"], start=1)
        ],
    )
    reading = "Gaussian components, each with its own variation in brightness (m) and in phase (f)."
    for name, verb in (("model_jitter_per_pulse", "The model predicts"), ("jitter_per_pulse", "The TOAs show")):
        reading += f" {verb} a jitter of {shown(summary, name, summary[name])} per pulse." if summary[name] else ""
    if summary["model_misfit"] is not None:
        reading += f" The fit has a reduced χ² of {plain(summary['model_misfit'])}; about 1 is good."
    return Figure([Panel(view.axis, Axis(source.intensity), lines)], reading, table)
