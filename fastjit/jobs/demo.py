"""A small Vela-like observation, analysed and set beside its truth."""

import contextlib
import dataclasses
from typing import Any

from fastjit.errors import InputError
from fastjit.jobs.analyze import analyze
from fastjit.jobs.convert import simulate
from fastjit.model.expected import expected_findings
from fastjit.model.model import VELA
from fastjit.notebook.results import Results, open_results

MODEL = dataclasses.replace(VELA, pulses=2304, channels=32, bins=1024, drift=5e-4, source="Vela-like demo")


def demo(**options: Any) -> tuple[Results, dict[str, float | None]]:
    """Returns the results of `analyze(**options)`, and the true values by their names in the summary.

    None stands for an effect that was not simulated.
    """
    with contextlib.suppress(InputError):
        # An earlier demo is nobody's work, so running it twice needs no --overwrite.
        options["overwrite"] |= open_results(options["output"]).summary["input"] == MODEL.source
    results = analyze(simulate(MODEL), band=MODEL.usable_band, **options)
    effects = {
        "null_fraction": MODEL.nulls,
        "rfi_rows": MODEL.impulses or MODEL.narrowband,
        "ripple_hz": MODEL.ripple,
        "modulation_period_pulses": MODEL.subpulses,
    }
    absent = {name: None for name, effect in effects.items() if not effect}
    truth = expected_findings(MODEL)
    truth |= {"model_jitter_per_pulse": truth["jitter_per_pulse"], "modes": max(len(MODEL.modes), 1)}
    return results, {**truth, **absent}
