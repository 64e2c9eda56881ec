"""Predict the TOA error that a model implies."""

import argparse
import json
from typing import Any

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="a model, or the name of the preset vela")
    parser.add_argument(
        "--pulses", type=shared.positive, metavar="N", help="in a profile (default: all that the model observes)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: argparse.Namespace) -> None:
    from fastjit.cli.console import reporting

    with reporting(quiet=False):
        prediction = fastjit.predict(options.model, pulses=options.pulses)
        shared.warn(prediction["warnings"])
    if options.json:
        print(json.dumps(prediction, indent=2))
    else:
        _print(prediction)


def _print(prediction: dict[str, Any]) -> None:
    from fastjit.cli.tables import print_table

    period = prediction["period_s"]

    def both(cycles: float) -> str:
        return f"{cycles:.4g} cycles = {_time(cycles * period)}"

    def spans(per_pulse: float, profile: float) -> list[str]:
        return [f"{per_pulse:.4g}", _time(per_pulse * period), _time(profile * period)]

    errors = [
        [
            kind.capitalize(),
            *spans(prediction[f"{kind}_per_pulse"], prediction[f"{kind}_profile"]),
            _time(prediction[f"{kind}_one_hour_s"]),
        ]
        for kind in ("jitter", "radiometer", "total")
    ]
    errors += [
        [f"Ripple at {ripple['frequency_hz']:g} Hz", *spans(ripple["per_pulse"], ripple["profile"]), ""]
        for ripple in prediction["ripple"]
    ]
    headings = ["From", "Cycles per pulse", "Per pulse", f"N = {prediction['pulses']}", "One hour"]
    print_table(f"{prediction['source']}: TOA errors", headings, errors)
    snr, threshold = prediction["snr"], prediction["jitter_dominated_snr"]
    facts = {
        "Effective width": both(prediction["effective_width"]),
        "Jitter of the components alone, exact": both(prediction["exact_jitter"]),
        "The same, to first order (the paper's)": both(prediction["first_order_jitter"]),
        "Peak S/N of one pulse": "no noise" if snr is None else f"{snr:.3g}",
        "Jitter dominates above a peak S/N of": "no jitter" if threshold is None else f"{threshold:.3g}",
    }
    print_table("One pulse", ["", ""], facts.items())
    overlaps = enumerate(zip(prediction["gamma"], prediction["delta"], strict=True), 1)
    print_table("Overlaps", ["Component", "Gamma", "Delta"], [(n, f"{g:.5g}", f"{d:.5g}") for n, (g, d) in overlaps])


def _time(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= 0.9995 * size or unit == "ns":
            break
    return f"{seconds / size:.3g} {unit}" if seconds else "0"
