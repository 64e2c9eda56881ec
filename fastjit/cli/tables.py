"""Tables of findings, on stdout."""

import math
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from fastjit.cli.console import printable


def print_table(title: str, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    table = Table(box=box.SIMPLE_HEAD, show_header=any(headings))
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    # A terminal that cannot show ± or µ gets a question mark, not a crash.
    with console.capture() as captured:
        console.print(printable(title), style="bold", soft_wrap=True)
        console.print(table)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    print(text.encode(console.encoding, "replace").decode(console.encoding))


def with_error(estimate: dict[str, float] | None) -> str:
    """A value to the second digit of its error."""
    if estimate is None:
        return "not measured"
    value, error = estimate["value"], estimate["error"]
    if error <= 0:
        return f"{value:.4g}"
    size = math.floor(math.log10(max(abs(value), error)))
    power = size if size < -2 else 0
    digits = min(max(1 - math.floor(math.log10(error)) + power, 0), 6)
    text = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def _phase(cycles: float | None, period: float | None) -> str:
    if cycles is None:
        return "not measured"
    if not period:
        return f"{cycles:.3g} cycles"
    unit, size = next(
        pair
        for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
        if cycles * period >= pair[1] or pair[0] == "ns"
    )
    return f"{cycles:.3g} cycles = {cycles * period / size:.3g} {unit}"


def findings(summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """A label and a value for each finding, by its name in the summary."""
    period, options = summary["period_s"], summary["options"]
    snr, components = summary["median_snr"], summary["significant_components"]
    rows = {
        "median_snr": ("Median S/N of a row", "not measured" if snr is None else f"{snr:.1f}"),
        "effective_width": ("Effective width", _phase(summary["effective_width"], period)),
        "drift_per_pulse": ("Drift, cycles per pulse", with_error(summary["drift_per_pulse"])),
        "toa_residual_rms": (
            f"TOA scatter of {summary['strong_toas']} rows",
            _phase(summary["toa_residual_rms"], period),
        ),
        "median_radiometer_error": ("Median radiometer error", _phase(summary["median_radiometer_error"], period)),
        "acf_jitter_parameter": ("Jitter parameter from ACFs", with_error(summary["acf_jitter_parameter"])),
        "min_subband_correlation": ("Weakest subband correlation", with_error(summary["min_subband_correlation"])),
        "significant_components": (
            "Significant principal components",
            "not measured" if components is None else str(components),
        ),
    }
    if options["subbands"] == 1:
        del rows["min_subband_correlation"]
    return rows


def heading(summary: dict[str, Any]) -> str:
    per_row = summary["pulses_per_row"]
    rows = "pulses" if per_row == 1 else f"rows of {per_row:.0f} pulses"
    name = summary["source"] or summary["input"]
    return f"{name}: {summary['pulses']} {rows} × {summary['channels']} channels × {summary['bins']} bins"


def print_profile(profile: dict[str, Any]) -> None:
    total = profile["total_s"]
    rows = [
        (kind, f"{profile[f'{kind}_s']:.2f}", f"{profile[f'{kind}_s'] / total:.0%}")
        for kind in ("read", "kernels", "reduce", "write")
    ]
    rates = f"{profile['profiles_per_s']:,.0f} profiles per second, {profile['bytes_per_s'] / 1e6:,.0f} MB per second"
    resumed = (
        f"; {profile['blocks_resumed']} of {profile['blocks']} blocks resumed" if profile["blocks_resumed"] else ""
    )
    print_table(f"Time: {total:.2f} s, {rates}{resumed}", ["Part", "Seconds", "Share"], rows)
