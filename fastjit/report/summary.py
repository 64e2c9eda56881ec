"""summary.json as the report reads it: results of any age, in which any entry may be missing."""

import re
from pathlib import PurePath
from typing import Any

from fastjit.report.numbers import counted

_NULL = re.compile(r"(\w+) is null: (.*)\.", re.DOTALL)


class Summary(dict[str, Any]):
    """An entry that is missing is None."""

    def __missing__(self, name: str) -> None:
        return None

    @property
    def cautions(self) -> list[str]:
        """The warnings, less those that only say why an entry is null."""
        return [warning for warning in self["warnings"] if not _NULL.fullmatch(warning)]

    @property
    def reasons(self) -> dict[str, str]:
        return {found[1]: found[2] for found in map(_NULL.fullmatch, self["warnings"]) if found}

    def why(self, name: str, otherwise: str = "these results do not hold it") -> str:
        """The reason that an entry is null."""
        return self.reasons.get(name, otherwise)

    @property
    def has_pulse(self) -> bool:
        return self["effective_width"] is not None

    @property
    def cycle(self) -> float | None:
        """The seconds that a profile spans."""
        return self["period_s"] and self["period_s"] * (self["gate"] or 1)

    @property
    def row(self) -> str:
        """What to call one row."""
        return "pulse" if self["pulses_per_row"] == 1 else "row"

    @property
    def name(self) -> str:
        return self["source"] or PurePath(self["input"]).name or self["input"]

    @property
    def size(self) -> str:
        rows = counted(self["pulses"], self.row)
        if self.row == "row":
            rows += f" of {self['pulses_per_row']:.0f} pulses"
        return f"{rows} × {counted(self['channels'], 'channel')} × {self['bins']} bins"
