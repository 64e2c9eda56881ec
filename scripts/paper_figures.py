"""Redraw the simulated figures of Jennings, Cordes & Chatterjee, and print the numbers of docs/paper.md."""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastjit
from fastjit import Component, Model, methods, theory
from fastjit.formats.simulated import draw_profiles
from fastjit.model.expected import expected_findings

PROFILES, PULSES, SNR, WIDTH, SINGLE_PULSES = 2048, 1000, 1000, 0.0425, 16384
BINS = 512  # the paper does not say
CASES = {"amplitude and phase": (1.0, 0.3), "amplitude only": (1.0, 0.0), "phase only": (0.0, 0.3)}
SCATTER = r"$\sigma_\tau$ (cycles)"
seeds = itertools.count()  # no two points share their random numbers


def alike(count: int, separation: float, modulation: float, jitter: float) -> list[Component]:
    return [Component(0.5 + (n - (count - 1) / 2) * separation, WIDTH, 1, modulation, jitter) for n in range(count)]


def observe(parts: list[Component], rows: int = PROFILES, pulses: int = PULSES, snr: float = SNR) -> np.ndarray:
    """(row, bin) means of so many pulses, each with this peak S/N."""
    model = Model(parts, pulses=rows, pulses_per_row=pulses, bins=BINS, snr=snr / np.sqrt(pulses))
    return draw_profiles(model, next(seeds))[:, 0]


def scatter(parts: list[Component], pulses: int = PULSES, snr: float = SNR) -> float:
    return fastjit.fit_toas(observe(parts, pulses=pulses, snr=snr), theory.mean_profile(parts, BINS)).toa.std()


def radiometer(parts: list[Component], snr: float = SNR) -> float:
    return theory.radiometer_error(fastjit.predict(Model(parts))["effective_width"], snr, BINS)


def draw_separations(axes, count: int, case: tuple, separations: np.ndarray, label: str, colour: str) -> np.ndarray:
    """Returns (2, separation): the simulated scatter over the paper's prediction, and over the exact one."""

    def predicted(at: np.ndarray) -> np.ndarray:
        models = [alike(count, separation, *case) for separation in at]
        jitter = [
            [form(parts, PULSES) for parts in models] for form in (theory.first_order_jitter, theory.exact_jitter)
        ]
        return np.hypot(jitter, [radiometer(parts) for parts in models])

    simulated = np.array([scatter(alike(count, separation, *case)) for separation in separations])
    fine = np.linspace(0, separations[-1], 61)
    axes.plot(separations, simulated, "o", markersize=3.5, color=colour, label=label)
    for curve, style in zip(predicted(fine), ("-", ":"), strict=True):
        axes.plot(fine, curve, style, color=colour, linewidth=1.1)
    axes.set(xlabel=r"separation $\delta$ (cycles)", ylabel=SCATTER, yscale="log")
    return simulated / predicted(separations)


def report_ratios(label: str, ratios: np.ndarray) -> None:
    for name, values in zip(("paper's formula", "exact"), ratios, strict=True):
        rms = np.sqrt(np.mean((values - 1) ** 2))
        print(f"  {label}, simulated / {name}: {values.min():.3f} to {values.max():.3f}, rms {rms:.1%} from 1")


def two_components(figure: Figure) -> None:
    axes = figure.subplots()
    for index, (label, case) in enumerate((CASES | {"noise only": (0.0, 0.0)}).items()):
        report_ratios(label, draw_separations(axes, 2, case, np.linspace(0, 0.3, 16), label, f"C{index}"))
    axes.legend()
    axes.set_title("Points: simulated. Solid: the paper's formula. Dotted: exact.", fontsize="medium")


def many_components(figure: Figure) -> None:
    figure.set_size_inches(11, 8)
    *panels, key = figure.subplots(2, 2, sharey=True).flat
    separations = np.linspace(0, 0.12, 9)  # any wider, and seven components meet round the turn
    for axes, label in zip(panels, ("amplitude only", "phase only", "amplitude and phase"), strict=True):
        ratios = []
        for count in range(2, 8):
            ratios.append(
                draw_separations(axes, count, CASES[label], separations, f"{count} components", f"C{count - 2}")
            )
            noise = [radiometer(alike(count, separation, 0, 0)) for separation in separations]
            axes.plot(separations, noise, "--", color=f"C{count - 2}", linewidth=0.8)
        axes.set_title(label)
        report_ratios(label, np.concatenate(ratios, axis=1))
    key.axis("off")
    title = "Points: simulated\nSolid: the paper's formula\nDotted: exact\nDashed: noise alone"
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", title=title, alignment="left")


def against_snr(figure: Figure) -> None:
    parts, snr, axes = alike(2, 0.06, 1, 0.3), np.geomspace(2, 2000, 16), figure.subplots()
    simulated, jitter = np.array([scatter(parts, snr=level) for level in snr]), theory.first_order_jitter(parts, PULSES)
    noise = radiometer(parts, snr)
    axes.loglog(snr, simulated, "o", label="simulated")
    axes.loglog(snr, np.hypot(noise, jitter), color="C0", linewidth=1, label="both in quadrature")
    axes.loglog(snr, noise, "--", color="grey", label="radiometer noise")
    axes.axhline(jitter, linestyle=":", color="C2", label="jitter")
    axes.set(xlabel="peak S/N of a profile", ylabel=SCATTER, ylim=(jitter / 4, None))
    axes.legend()
    slope = np.polyfit(np.log(snr[:4]), np.log(simulated[:4] ** 2 - jitter**2) / 2, 1)[0]
    print(f"  slope less jitter {slope:.2f}; jitter dominates above S = {noise[0] * snr[0] / jitter:.1f}")
    print(f"  simulated / predicted floor: {simulated[-5:].mean() / jitter:.3f}")


def against_pulses(figure: Figure) -> None:
    figure.set_size_inches(11, 4.5)
    left, right = figure.subplots(1, 2)
    for label, case, colour in (("no jitter", (0, 0), "C0"), ("m = 1, f = 0.3", (1, 0.3), "C1")):
        parts = alike(2, 0.06, *case)
        template = theory.mean_profile(parts, BINS)
        curves = methods.scatter_against_averaging(observe(parts, SINGLE_PULSES, 1, 100), template=template)
        pulses = curves.pulses_averaged
        for axes, name, power in ((left, "toa_scatter", -0.5), (right, "mean_mismatch", -1)):
            values = getattr(curves, name)
            axes.errorbar(pulses, values, getattr(curves, f"{name}_error"), fmt="o", color=colour, label=label)
            if any(case):
                axes.plot(pulses, values[1] * (pulses / 2) ** power, ":", color="C2", label="scaled from N = 2")
                print(f"  {name} over its scaling from N = 2:", (values / values[1] / (pulses / 2) ** power).round(2))
        if not any(case):
            noise = (
                radiometer(parts, 100 * np.sqrt(pulses)),
                theory.radiometer_mismatch(template, 100 * np.sqrt(pulses)),
            )
            for axes, expected, values in zip(
                (left, right), noise, (curves.toa_scatter, curves.mean_mismatch), strict=True
            ):
                axes.plot(pulses, expected, ":", color="grey", label="radiometer noise")
                print("  no jitter, over the prediction:", (values / expected).round(2))
    left.plot(pulses, theory.exact_jitter(parts) / np.sqrt(pulses), color="C1", linewidth=1, label="exact, for large N")
    print("  scatter · √N:", (curves.toa_scatter * np.sqrt(pulses)).round(4))
    for axes, ylabel in ((left, SCATTER), (right, "mismatch")):
        axes.set(xscale="log", yscale="log", xlabel="pulses averaged, N", ylabel=ylabel)
        axes.legend()


def autocorrelations(figure: Figure) -> None:
    parts, axes = alike(2, 0.06, 1, 0.3), figure.subplots()
    acfs = methods.compare_acfs(observe(parts, SINGLE_PULSES, 1, 100))
    for label, acf in (("single pulses", acfs.single), ("average profile", acfs.average)):
        axes.plot(np.arange(1 - len(acf), len(acf)) / BINS, np.r_[acf[:0:-1], acf], label=label)
    found, expected = acfs.jitter_parameter, expected_findings(Model(parts))["acf_jitter_parameter"]
    axes.set(xlim=(-0.3, 0.3), xlabel="lag (cycles)", ylabel="ACF")
    axes.set_title(rf"$\hat f$ = {found.value:.3f} ± {found.error:.3f}, from rms widths", fontsize="medium")
    axes.legend()
    print(f"  f from rms widths {found.value:.3f} ± {found.error:.3f}, and {expected:.3f} in closed form")


def principal_components(figure: Figure) -> None:
    figure.set_size_inches(12, 9)
    shapes = [(0.38, 0.025, 0.6), (0.48, 0.03, 1.0), (0.57, 0.025, 0.7), (0.66, 0.02, 0.4)]
    phase = np.arange(BINS) / BINS
    for panel, (count, jitter) in zip(figure.subfigures(2, 2).flat, ((3, 0.3), (2, 0.3), (3, 0), (4, 0)), strict=True):
        profiles = observe([Component(*shape, 1.0, jitter) for shape in shapes[:count]])
        found, axes = methods.principal_components(profiles), panel.subplot_mosaic("ab;cd", height_ratios=(1, 3))
        title = f"{count} components, m = 1, f = {jitter}: {found.significant} significant"
        panel.suptitle(title)
        print(" ", title)
        axes["a"].plot(phase, profiles.mean(axis=0), "k")
        axes["a"].set(xlim=(0.25, 0.75), ylabel="mean")
        axes["b"].axis("off")
        for index, shape in enumerate(found.components[:8]):
            colour = f"C{index}" if index < found.significant else "lightgrey"
            axes["c"].plot(phase, index + 1 - 0.45 * shape / abs(shape).max(), color=colour, linewidth=1)
            axes["d"].semilogx(found.variances[index], index + 1, "o", color=colour)
        axes["d"].axvline(found.noise_edge, linestyle=":", color="grey", label="noise edge")
        axes["c"].set(xlim=(0.25, 0.75), ylim=(8.6, 0.4), xlabel="phase (cycles)", ylabel="principal component")
        axes["d"].set(ylim=(8.6, 0.4), xlabel="eigenvalue")
        axes["d"].legend(loc="lower right")


def dot_products(figure: Figure) -> None:
    figure.set_size_inches(11, 4.5)
    left, right = figure.subplots(1, 2)
    parts = [Component(0.47, 0.06 / 2.3548, 1.0, 1.0), Component(0.53, 0.05 / 2.3548, 0.4, 1.0)]
    profiles, template = observe(parts), theory.mean_profile(parts, BINS)
    found = methods.principal_components(profiles)
    products, sigma = found.scores[:, 0] / np.sqrt(BINS), np.sqrt(found.variances[0] / BINS)  # for ∫v² dφ = 1
    largest, x = products.argmax(), np.linspace(-4, 4, 200) * sigma
    left.hist(products, 40, density=True, label="profiles")
    left.plot(
        x, np.exp(-((x / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi)), "--", label=r"normal, of width $\sigma_1$"
    )
    left.annotate("", (products[largest], 0.01 / sigma), (products[largest], 0.1 / sigma), arrowprops={"color": "C3"})
    left.set(xlabel="dot product $x_1$", ylabel="density")
    phase = np.arange(BINS) / BINS - 0.5
    right.plot(phase, profiles[largest] / profiles[largest].max(), "C3", label="the profile at the arrow")
    right.plot(phase, template / template.max(), "k:", label="template")
    right.set(xlim=(-0.15, 0.15), xlabel="phase (cycles)", ylabel="intensity over its peak")
    left.legend()
    right.legend()
    print(f"  {found.significant} significant; {np.mean(abs(products) < sigma):.1%} of dot products lie within σ₁")


def table() -> None:
    print("components, δ, m, f; then the scatter of 200 pulses: simulated, the paper's formula, exact")
    for row in ((1, 0, 1, 0.3), (1, 0, 0, 1), (2, 0.06, 1, 0.3), (2, 0.1, 1, 0), (2, 0.1, 1, 0.3), (2, 0.1, 0, 0.3)):
        parts = alike(*row)
        values = scatter(parts, 200, np.inf), theory.first_order_jitter(parts, 200), theory.exact_jitter(parts, 200)
        print(" ", *row, *(f"{value:.6f}" for value in values), sep="\t")


FIGURES = (
    two_components,
    many_components,
    against_snr,
    against_pulses,
    autocorrelations,
    principal_components,
    dot_products,
)


def main() -> None:
    global seeds
    names = [draw.__name__ for draw in FIGURES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper"), help="folder (default: build/paper)")
    parser.add_argument("--only", nargs="+", choices=[*names, "table"], default=[*names, "table"])
    parser.add_argument("--format", choices=["png", "pdf"], default="png")
    options, start = parser.parse_args(), time.perf_counter()
    options.output.mkdir(parents=True, exist_ok=True)
    if "table" in options.only:
        table()
    for place, draw in enumerate(FIGURES, 1):
        if draw.__name__ in options.only:
            seeds, figure = itertools.count(1000 * place), Figure(figsize=(7, 5), layout="constrained")
            print(path := options.output / f"{draw.__name__}.{options.format}", flush=True)
            draw(figure)
            figure.savefig(path, dpi=120)
    print(f"Done in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
