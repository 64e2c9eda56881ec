"""What the stages of an analysis have found so far."""

import dataclasses
from typing import Any

import numpy as np

from fastjit.formats.outputs.results import ResultsWriter
from fastjit.results.estimate import Estimate, Unsupported


class Findings:
    """Arrays go straight to the writer. Numbers and warnings wait for the summary."""

    def __init__(self, writer: ResultsWriter) -> None:
        self.writer, self.put = writer, writer.put
        self._warnings: list[str] = []
        self._values: dict[str, Any] = {}

    def note(self, **values: Any) -> None:
        self._values |= values

    def warn(self, warning: str) -> None:
        self._warnings.append(warning)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def summary(self) -> dict[str, Any]:
        """As JSON. `reasons` says why each null is null, and `warnings` ends by saying the same in sentences."""
        reasons = {name: value.reason for name, value in self._values.items() if isinstance(value, Unsupported)}
        warnings = self._warnings + [f"{name} is null: {reason}." for name, reason in reasons.items()]
        return _as_json(self._values) | {"reasons": reasons, "warnings": warnings}


def _as_json(value: Any) -> Any:
    if isinstance(value, Unsupported):
        return None
    if isinstance(value, Estimate):
        return _as_json(dataclasses.asdict(value))
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value
