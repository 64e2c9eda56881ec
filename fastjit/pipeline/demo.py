"""A small Vela-like observation, analysed and set beside its truth."""

import dataclasses
from typing import Any

from fastjit.formats.results import Results
from fastjit.model.expected import expected_findings
from fastjit.model.model import VELA
from fastjit.pipeline.analyze import analyze
from fastjit.pipeline.convert import simulate

_MODEL = dataclasses.replace(VELA, pulses=2304, channels=32, bins=1024, drift=5e-4)


def demo(**options: Any) -> tuple[Results, dict[str, float]]:
    """Returns the results of `analyze(**options)`, and the true values by their names in the summary."""
    results = analyze(simulate(_MODEL), band=_MODEL.usable_band, **options)
    return results, expected_findings(_MODEL)
